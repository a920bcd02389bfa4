import { SendQueues } from '../../../../amqp/send-queues.ts';
import { type Failure, failure } from '../../../../hono/failure.ts';
import { fitsAddress } from '../../../../hono/request-id.ts';
import type { LastGateway } from '../../../../mailboxes/command.ts';
import { within } from '../../../../util/within.ts';
import { CommandLink, type LinkContext, type MessageHandler, statusOfLinks } from '../../command-link.ts';
import type { AssertedDevice, Ending, Routing } from '../routing.ts';
import { ControlLinkDispatcher, clientOf, controlAddress, type DispatcherParts } from './dispatcher.ts';
import { Takeovers } from './takeovers.ts';
import type { TtdNotification } from './ttd-notifications.ts';

/** A router gives no credit for a device that is offline, so this is how long it takes to learn that. */
const MIN_CREDIT_WAIT_MS = 200;
const SENDER_IDLE_MS = 1000;
const MAX_SENDERS = 65_536;
/** How long a control link stays for the sake of a `ttd` 0 that a takeover might yet have to cancel. */
const LINGER_MS = 2000;
const LAST_GATEWAY_WAIT_MS = 1000;

export interface ControlLinkParts extends DispatcherParts {
  readonly instanceId: string;
  readonly links: LinkContext;
}

/**
 * Hono 1's routing. Any instance may get a command from `command/T`, and passes it on to `control/T/<client>` unless
 * that client, the device or its gateway, is its own.
 */
export class ControlLinkRouting implements Routing {
  readonly #parts: ControlLinkParts;
  readonly #links = new Map<string, CommandLink>();
  readonly #sendQueues: SendQueues;
  readonly #takeovers: Takeovers;
  readonly #dispatcher: ControlLinkDispatcher;

  constructor(parts: ControlLinkParts) {
    const { client } = parts.links;
    const creditTimeoutMs = Math.max(MIN_CREDIT_WAIT_MS, client.settings.flowLatencyMs);
    this.#parts = parts;
    this.#sendQueues = new SendQueues(client, {
      creditTimeoutMs,
      idleTimeoutMs: SENDER_IDLE_MS,
      maxLinks: MAX_SENDERS,
    });
    this.#takeovers = new Takeovers(this.#sendQueues, parts.instanceId);
    this.#dispatcher = new ControlLinkDispatcher(parts, this.#sendQueues, this.#takeovers);
  }

  async open(subscription: AssertedDevice): Promise<Failure | undefined> {
    const { tenantId, deviceId } = subscription;
    const since = Date.now();
    const clientId = clientOf(subscription);
    if (!fitsAddress(clientId)) return failure('invalid-filter', "the client's id cannot be part of an AMQP address");
    const [tenantLink, controlLink] = this.#use(subscription);
    const controlAttached = controlLink.attached();
    const refusal = (await tenantLink.attached()) ?? (await controlAttached);
    if (refusal !== undefined) return refusal;
    const gatewayCount = subscription.registration?.via.length ?? 0;
    this.setLastGateway({ tenantId, deviceId, gatewayId: clientId, gatewayCount });
    // The command that answers the announcement may come to any instance.
    const claimed = this.#takeovers.claim(controlAddress(tenantId, clientId), deviceId, since);
    if (gatewayCount > 0) await within(LAST_GATEWAY_WAIT_MS, this.#parts.lastGateways.shared(subscription));
    await claimed;
    this.#announce(subscription, -1);
    return undefined;
  }

  reopen(subscription: AssertedDevice): void {
    if (fitsAddress(clientOf(subscription))) this.#use(subscription);
  }

  close(subscription: AssertedDevice, ending: Ending): void {
    if (!fitsAddress(clientOf(subscription))) return;
    const { tenantId } = subscription;
    (this.#links.get(`command/${tenantId}`) as CommandLink).subscriptions--;
    const address = controlAddress(tenantId, clientOf(subscription));
    const leave = (): void => {
      const link = this.#links.get(address);
      if (link !== undefined && --link.subscriptions === 0) this.#drop(address);
    };
    if (ending === 'ended') {
      this.#announce(subscription, 0);
      void within(LINGER_MS, this.#parts.notifications.done(subscription)).then(leave);
    } else leave();
  }

  setLastGateway(lastGateway: LastGateway): void {
    if (lastGateway.gatewayCount === 0) return;
    this.#parts.lastGateways.note(lastGateway);
    this.#dispatcher.rememberClient(lastGateway, lastGateway.gatewayId);
  }

  tenantIdle(tenantId: string): void {
    if (this.#links.get(`command/${tenantId}`)?.subscriptions === 0) this.#drop(`command/${tenantId}`);
  }

  status(): ReturnType<Routing['status']> {
    const { mailboxDepth, links } = statusOfLinks(this.#links.values());
    return { mailboxDepth: mailboxDepth + this.#parts.notifications.depth + this.#parts.lastGateways.depth, links };
  }

  async flushed(): Promise<void> {
    await Promise.all([this.#parts.notifications.allDone(), this.#parts.lastGateways.flushed()]);
  }

  async stop(): Promise<void> {
    this.#parts.notifications.stop();
    await Promise.all(this.#links.values().map((link) => link.close()));
    this.#parts.lastGateways.stop();
    this.#sendQueues.close();
  }

  #announce(subscription: AssertedDevice, ttd: TtdNotification['ttd']): void {
    const { tenantId, deviceId } = subscription;
    this.#parts.notifications.add({ tenantId, deviceId, subscription, ttd, at: Date.now() });
  }

  #use(subscription: AssertedDevice): [tenant: CommandLink, control: CommandLink] {
    const { tenantId } = subscription;
    return [
      this.#useLink(`command/${tenantId}`, this.#dispatcher.fromApplication),
      this.#useLink(controlAddress(tenantId, clientOf(subscription)), this.#dispatcher.fromPeer),
    ];
  }

  #useLink(address: string, handle: MessageHandler): CommandLink {
    const link = this.#links.getOrInsertComputed(address, () => new CommandLink(this.#parts.links, address, handle));
    link.subscriptions++;
    return link;
  }

  #drop(address: string): void {
    void this.#links.get(address)?.close();
    this.#links.delete(address);
  }
}
