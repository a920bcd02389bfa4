import type { Failure } from '../../../hono/failure.ts';
import { deviceKey } from '../../../hono/identity.ts';
import type { DeviceId } from '../../../hono/model.ts';
import type { TraceContext } from '../../../hono/trace-context.ts';
import type { Logger } from '../../../observability/log.ts';
import { deviceAttributes, type Span } from '../../../tracing/span.ts';
import { SerialQueues } from '../../../util/serial-queues.ts';
import { BY_DEVICE, RetryQueue } from '../retry-queue.ts';
import type { AssertedDevice, Ending } from './routing.ts';
import { type TtdNotification, ttdNotification } from './ttd-notifications.ts';

/** The id is registered for another instance. */
const TAKEN_OVER = 412;

/** Whether applications are to hear of a registration. By default they are. */
export type Manner = 'announced' | 'silent';

/** Whoever keeps track of the instance at which each id is subscribed. */
export interface Registrar {
  register(device: DeviceId, trace?: TraceContext, manner?: Manner): Promise<Failure | undefined>;
  /** `announced`: applications are to hear of it. */
  unregister(device: DeviceId, announced: boolean, trace?: TraceContext): Promise<Failure | undefined>;
}

interface Departure extends DeviceId {
  readonly subscription: AssertedDevice;
  readonly ending: Ending;
  readonly at: number;
  readonly parent: Span | undefined;
  /** Until the 0 is queued, which must happen once however often the unregistration is tried. */
  owesNotification: boolean;
  /** The same for a registrar's own 0. Hono's router sends one even when it fails to remove the entry. */
  asksForNotification: boolean;
}

/** Keeps a registrar informed of this instance's subscriptions, and announces them unless the registrar does. */
export class Registrations {
  readonly #registrar: Registrar;
  readonly #notifications: RetryQueue<TtdNotification> | undefined;
  readonly #departures: RetryQueue<Departure>;
  readonly #neverAnnounced = new WeakSet<AssertedDevice>();
  readonly #renewals = new SerialQueues();

  constructor(registrar: Registrar, notifications: RetryQueue<TtdNotification> | undefined, log: Logger) {
    this.#registrar = registrar;
    this.#notifications = notifications;
    this.#departures = new RetryQueue<Departure>(
      BY_DEVICE,
      { name: 'unregistration', concurrency: 32, perform: ([one]) => this.#depart(one) },
      log,
    );
  }

  get depth(): number {
    return this.#departures.depth + (this.#notifications?.depth ?? 0);
  }

  async add(subscription: AssertedDevice, span?: Span): Promise<Failure | undefined> {
    // An unregistration that came later would undo this registration.
    await this.#departures.cancel(subscription);
    const refusal = await this.#register(subscription, 'announced', span);
    if (refusal !== undefined && isAnswer(refusal)) this.#neverAnnounced.add(subscription);
    return refusal;
  }

  /** For a subscription that has been added and not removed. */
  async renew(subscription: AssertedDevice, manner: Manner): Promise<Failure | undefined> {
    return this.#renewals.run(deviceKey(subscription), () => this.#register(subscription, manner));
  }

  remove(subscription: AssertedDevice, ending: Ending, parent?: Span): void {
    // A registration that timed out may have been carried out all the same, so a refused one is undone too.
    if (ending === 'replaced') return;
    const { tenantId, deviceId } = subscription;
    const wasAnnounced = !(ending === 'refused' && this.#neverAnnounced.has(subscription));
    const isNews = wasAnnounced && ending !== 'silenced';
    this.#departures.add({
      ...{ tenantId, deviceId, subscription, ending, at: Date.now(), parent },
      ...{ owesNotification: isNews, asksForNotification: isNews },
    });
  }

  async allDone(): Promise<void> {
    await this.#departures.allDone();
    await this.#notifications?.allDone();
  }

  stop(): void {
    this.#departures.stop();
    this.#notifications?.stop();
  }

  async #register(subscription: AssertedDevice, manner: Manner, span?: Span): Promise<Failure | undefined> {
    const refusal = await this.#registrar.register(subscription, span?.context, manner);
    if (refusal === undefined && manner === 'announced') {
      this.#notifications?.add(ttdNotification(subscription, -1, Date.now(), span));
    }
    return refusal;
  }

  async #depart(departure: Departure): Promise<Failure | undefined> {
    const { subscription, ending, at, parent } = departure;
    const span = parent?.child('unregister command consumer', 'client', deviceAttributes(subscription));
    // The registrar looks the tenant up for a registration, so an unregistration could overtake one.
    await this.#renewals.finished(deviceKey(departure));
    const result = await this.#registrar.unregister(departure, departure.asksForNotification, span?.context);
    span?.end(result);
    if (isAnswer(result)) departure.asksForNotification = false;
    if (departure.owesNotification && meansGone(result, ending)) {
      departure.owesNotification = false;
      this.#notifications?.add(ttdNotification(subscription, 0, at, parent));
    }
    return result;
  }
}

function isAnswer(result: Failure | undefined): boolean {
  return result?.reason !== 'registry-unavailable';
}

/** Without a reply it is not known whether the device has moved, so its 0 waits for the next attempt. */
function meansGone(result: Failure | undefined, ending: Ending): boolean {
  if (result === undefined) return true;
  return ending !== 'refused' && isAnswer(result) && result.status !== TAKEN_OVER;
}
