import { type Failure, failure } from '../../../../hono/failure.ts';
import { fitsAddress } from '../../../../hono/request-id.ts';
import type { LastGateway } from '../../../../mailboxes/command.ts';
import type { Span } from '../../../../tracing/span.ts';
import { within } from '../../../../util/within.ts';
import type { CommandLink } from '../../command-link.ts';
import type { LinkContext } from '../../link-context.ts';
import { Forwarder } from '../forwarder.ts';
import type { AssertedDevice, Backlog, Ending, Routing } from '../routing.ts';
import { SubscriptionLinks } from '../subscription-links.ts';
import { type TtdNotification, ttdNotification } from '../ttd-notifications.ts';
import { ControlLinkDispatcher, clientOf, controlAddress, type DispatcherParts } from './dispatcher.ts';
import { Takeovers } from './takeovers.ts';

const SENDER_IDLE_MS = 1000;
/** How long a control link stays for the sake of a `ttd` 0 that a takeover might yet have to cancel. */
const LINGER_MS = 2000;

export interface ControlLinkParts extends DispatcherParts {
  readonly instanceId: string;
  readonly links: LinkContext;
}

/**
 * Hono 1's routing. Any instance may get a command from `command/T`, and passes it on to `control/T/<client>` unless
 * that client, the device or its gateway, is its own.
 */
export class ControlLinkRouting implements Routing {
  readonly backlogs: readonly Backlog[];
  readonly #parts: ControlLinkParts;
  readonly #links: SubscriptionLinks;
  readonly #forwarder: Forwarder;
  readonly #takeovers: Takeovers;
  readonly #dispatcher: ControlLinkDispatcher;

  constructor(parts: ControlLinkParts) {
    this.backlogs = [parts.notifications, parts.lastGateways];
    this.#parts = parts;
    this.#links = new SubscriptionLinks(parts.links);
    this.#forwarder = new Forwarder(parts.links, SENDER_IDLE_MS);
    this.#takeovers = new Takeovers(this.#forwarder.sendQueues, parts.instanceId);
    this.#dispatcher = new ControlLinkDispatcher(parts, this.#forwarder, this.#takeovers);
  }

  async open(subscription: AssertedDevice, span?: Span): Promise<Failure | undefined> {
    const { tenantId, deviceId } = subscription;
    const since = Date.now();
    const clientId = clientOf(subscription);
    if (!fitsAddress(clientId)) return failure('invalid-filter', "the client's id cannot be part of an AMQP address");
    const address = controlAddress(tenantId, clientId);
    const [tenantLink, controlLink] = this.#use(tenantId, address);
    const controlAttached = controlLink.attached();
    this.#takeovers.prepare(address);
    const refusal = (await tenantLink.attached()) ?? (await controlAttached);
    if (refusal !== undefined) return refusal;
    this.#parts.lastGateways.noteSubscription(subscription);
    // The command that answers the announcement may come to any instance.
    const claimed = this.#takeovers.claim(address, deviceId, since);
    if (subscription.registration?.via.length) await this.#parts.lastGateways.shared(subscription);
    await claimed;
    // A gateway may go on to subscribe for its other devices.
    if (subscription.gatewayId === undefined) this.#takeovers.finish(address);
    this.#announce(subscription, -1, span);
    return undefined;
  }

  reopen(subscription: AssertedDevice): void {
    const { tenantId } = subscription;
    const clientId = clientOf(subscription);
    if (fitsAddress(clientId)) this.#use(tenantId, controlAddress(tenantId, clientId));
  }

  close(subscription: AssertedDevice, ending: Ending, span?: Span): void {
    if (!fitsAddress(clientOf(subscription))) return;
    const { tenantId } = subscription;
    this.#links.leave(`command/${tenantId}`);
    const address = controlAddress(tenantId, clientOf(subscription));
    const leave = (): void => {
      this.#links.leave(address);
      this.#links.closeIfUnused(address);
    };
    if (ending === 'ended' || ending === 'stopped') {
      this.#announce(subscription, 0, span);
      void within(LINGER_MS, this.#parts.notifications.done(subscription)).then(leave);
    } else leave();
  }

  setLastGateway(lastGateway: LastGateway): void {
    this.#parts.lastGateways.note(lastGateway);
  }

  tenantIdle(tenantId: string): void {
    this.#links.closeIfUnused(`command/${tenantId}`);
  }

  links(): Iterable<CommandLink> {
    return this.#links.all();
  }

  async stop(): Promise<void> {
    await this.#links.close();
    this.#forwarder.close();
  }

  #announce(subscription: AssertedDevice, ttd: TtdNotification['ttd'], span: Span | undefined): void {
    this.#parts.notifications.add(ttdNotification(subscription, ttd, Date.now(), span));
  }

  #use(tenantId: string, address: string): [tenant: CommandLink, control: CommandLink] {
    return [
      this.#links.use(`command/${tenantId}`, this.#dispatcher.fromApplication),
      this.#links.use(address, this.#dispatcher.fromPeer, this.#dispatcher),
    ];
  }
}
