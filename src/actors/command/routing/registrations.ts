import type { Failure } from '../../../hono/failure.ts';
import type { DeviceId } from '../../../hono/model.ts';
import type { TraceContext } from '../../../hono/trace-context.ts';
import type { Logger } from '../../../observability/log.ts';
import { deviceAttributes, type Span } from '../../../tracing/span.ts';
import { RetryQueue } from '../retry-queue.ts';
import type { AssertedDevice, Ending } from './routing.ts';
import { type TtdNotification, ttdNotification } from './ttd-notifications.ts';

/** The id is registered for another instance. */
const TAKEN_OVER = 412;

/** Whoever keeps track of the instance at which each id is subscribed. */
export interface Registrar {
  register(device: DeviceId, trace?: TraceContext): Promise<Failure | undefined>;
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
}

/** Keeps a registrar informed of this instance's subscriptions, and announces them unless the registrar does. */
export class Registrations {
  readonly #registrar: Registrar;
  readonly #notifications: RetryQueue<TtdNotification> | undefined;
  readonly #departures: RetryQueue<Departure>;

  constructor(registrar: Registrar, notifications: RetryQueue<TtdNotification> | undefined, log: Logger) {
    this.#registrar = registrar;
    this.#notifications = notifications;
    this.#departures = new RetryQueue<Departure>(
      { name: 'unregistration', perDevice: 1, concurrency: 32, batchSize: 1, perform: ([one]) => this.#depart(one) },
      log,
    );
  }

  get depth(): number {
    return this.#departures.depth + (this.#notifications?.depth ?? 0);
  }

  async add(subscription: AssertedDevice, span?: Span): Promise<Failure | undefined> {
    // An unregistration that came later would undo this registration.
    await this.#departures.cancel(subscription);
    const refusal = await this.#registrar.register(subscription, span?.context);
    if (refusal === undefined) this.#notifications?.add(ttdNotification(subscription, -1, Date.now(), span));
    return refusal;
  }

  remove(subscription: AssertedDevice, ending: Ending, parent?: Span): void {
    // A registration that timed out may have been carried out all the same, so a refused one is undone too.
    if (ending === 'replaced') return;
    const { tenantId, deviceId } = subscription;
    const owesNotification = ending !== 'silenced';
    this.#departures.add({ tenantId, deviceId, subscription, ending, at: Date.now(), parent, owesNotification });
  }

  async flushed(): Promise<void> {
    await this.#departures.allDone();
    await this.#notifications?.allDone();
  }

  stop(): void {
    this.#departures.stop();
    this.#notifications?.stop();
  }

  async #depart(departure: Departure): Promise<Failure | undefined> {
    const { subscription, ending, at, parent } = departure;
    const span = parent?.child('unregister command consumer', 'client', deviceAttributes(subscription));
    const result = await this.#registrar.unregister(departure, ending !== 'silenced', span?.context);
    span?.end(result);
    if (departure.owesNotification && meansGone(result, ending)) {
      departure.owesNotification = false;
      this.#notifications?.add(ttdNotification(subscription, 0, at, parent));
    }
    return result;
  }
}

/** Without a reply it is not known whether the device has moved, so its 0 waits for the next attempt. */
function meansGone(result: Failure | undefined, ending: Ending): boolean {
  if (result === undefined) return true;
  return ending !== 'refused' && result.reason !== 'registry-unavailable' && result.status !== TAKEN_OVER;
}
