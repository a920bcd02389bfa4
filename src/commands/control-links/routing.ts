import { setImmediate as afterPendingInput } from 'node:timers/promises';
import { encodeWithLayout, type ReceivedMessage, withoutHeader } from '../../amqp/message.ts';
import { Outboxes } from '../../amqp/outboxes.ts';
import type { SendFailure } from '../../amqp/outcome.ts';
import { type Failure, failure, isFailure } from '../../protocol/failure.ts';
import type { DeviceRef } from '../../protocol/model.ts';
import type { NearCache } from '../../registry/near-cache.ts';
import type { Sighting } from '../api.ts';
import { type Command, readCommand, undeliverable } from '../command.ts';
import { CommandLink, type LinkContext, statusOfLinks } from '../command-link.ts';
import { type Courier, NOT_SUBSCRIBED, type Route } from '../courier.ts';
import type { Directory, Entry } from '../directory.ts';
import type { Errands } from '../errands.ts';
import type { Ending, Routing } from '../routing.ts';
import { within } from '../within.ts';
import { chooseClient, type LastGateways } from './last-gateways.ts';
import type { Readiness } from './readiness.ts';
import { Takeovers } from './takeovers.ts';

/** A router gives no credit for a device that is offline, so this is how long it takes to learn that. */
const MIN_CREDIT_WAIT_MS = 200;
const SENDER_IDLE_MS = 1000;
const MAX_SENDERS = 65_536;
/** How long a control link stays for the sake of a `ttd` 0 that a takeover might yet have to cancel. */
const LINGER_MS = 2000;
const SIGHTING_WAIT_MS = 1000;

export interface ControlLinkParts {
  readonly instanceId: string;
  readonly links: LinkContext;
  readonly directory: Directory;
  readonly courier: Courier;
  readonly registry: NearCache;
  readonly lastGateways: LastGateways;
  readonly notifications: Errands<Readiness>;
}

interface SharedLink {
  readonly link: CommandLink;
  subscriptions: number;
}

/**
 * Hono 1's routing. Any instance may get a command from `command/T`, and passes it on to `control/T/<client>` unless
 * that client, the device or its gateway, is its own.
 */
export class ControlLinkRouting implements Routing {
  readonly #parts: ControlLinkParts;
  readonly #links = new Map<string, SharedLink>();
  readonly #outboxes: Outboxes;
  readonly #takeovers: Takeovers;

  constructor(parts: ControlLinkParts) {
    const { client } = parts.links;
    const creditTimeoutMs = Math.max(MIN_CREDIT_WAIT_MS, client.settings.flowLatencyMs);
    this.#parts = parts;
    this.#outboxes = new Outboxes(client, { creditTimeoutMs, idleTimeoutMs: SENDER_IDLE_MS, maxLinks: MAX_SENDERS });
    this.#takeovers = new Takeovers(this.#outboxes, parts.instanceId);
  }

  async open(subscription: DeviceRef): Promise<Failure | undefined> {
    const { tenantId, deviceId } = subscription;
    const since = Date.now();
    const clientId = clientOf(subscription);
    const [assertion, ...refusals] = await Promise.all([
      this.#parts.registry.assertion(subscription),
      ...this.#use(subscription).map((link) => link.attached()),
    ]);
    const refusal = refusals.find(isFailure);
    if (refusal !== undefined) return refusal;
    const gatewayCount = isFailure(assertion) ? 0 : assertion.via.length;
    this.noteSighting({ tenantId, deviceId, gatewayId: clientId, gatewayCount });
    // The command that answers the announcement may come to any instance.
    await Promise.all([
      this.#takeovers.claim(controlAddress(tenantId, clientId), deviceId, since),
      within(SIGHTING_WAIT_MS, this.#parts.lastGateways.shared(subscription)),
    ]);
    this.#announce(subscription, -1);
    return undefined;
  }

  reopen(subscription: DeviceRef): void {
    this.#use(subscription);
  }

  close(subscription: DeviceRef, ending: Ending): void {
    const { tenantId } = subscription;
    (this.#links.get(`command/${tenantId}`) as SharedLink).subscriptions--;
    const address = controlAddress(tenantId, clientOf(subscription));
    const leave = (): void => {
      const shared = this.#links.get(address);
      if (shared !== undefined && --shared.subscriptions === 0) this.#drop(address);
    };
    if (ending === 'ended') {
      this.#announce(subscription, 0);
      void within(LINGER_MS, this.#parts.notifications.done(subscription)).then(leave);
    } else leave();
  }

  noteSighting(sighting: Sighting): void {
    if (sighting.gatewayCount > 0) this.#parts.lastGateways.note(sighting);
  }

  tenantIdle(tenantId: string): void {
    if (this.#links.get(`command/${tenantId}`)?.subscriptions === 0) this.#drop(`command/${tenantId}`);
  }

  status(): ReturnType<Routing['status']> {
    const { mailboxDepth, links } = statusOfLinks(this.#links.values().map(({ link }) => link));
    return { mailboxDepth: mailboxDepth + this.#parts.notifications.depth + this.#parts.lastGateways.depth, links };
  }

  async flushed(): Promise<void> {
    await Promise.all([this.#parts.notifications.allDone(), this.#parts.lastGateways.flushed()]);
  }

  async stop(): Promise<void> {
    this.#parts.notifications.stop();
    await Promise.all(this.#links.values().map(({ link }) => link.close()));
    this.#parts.lastGateways.stop();
    this.#outboxes.close();
  }

  #announce({ tenantId, deviceId, gatewayId }: DeviceRef, ttd: Readiness['ttd']): void {
    this.#parts.notifications.add({ tenantId, deviceId, gatewayId, ttd, at: Date.now() });
  }

  #use(subscription: DeviceRef): CommandLink[] {
    const { tenantId } = subscription;
    return [undefined, clientOf(subscription)].map((clientId) => {
      const address = clientId === undefined ? `command/${tenantId}` : controlAddress(tenantId, clientId);
      const shared = this.#links.get(address) ?? this.#openLink(address, tenantId, clientId);
      this.#links.set(address, shared);
      shared.subscriptions++;
      return shared.link;
    });
  }

  #openLink(address: string, tenantId: string, clientId: string | undefined): SharedLink {
    const link = new CommandLink(this.#parts.links, address, (message, bytes) =>
      clientId === undefined
        ? this.#fromApplication(tenantId, message, bytes)
        : this.#fromPeer(tenantId, clientId, message),
    );
    return { link, subscriptions: 0 };
  }

  #drop(address: string): void {
    void this.#links.get(address)?.link.close();
    this.#links.delete(address);
  }

  async #fromApplication(
    tenantId: string,
    message: ReceivedMessage | undefined,
    bytes: Uint8Array,
  ): Promise<SendFailure | undefined> {
    const command = readCommand(message, tenantId);
    if (isFailure(command)) return command;
    return this.#parts.courier.carry(command, async (): Promise<Route> => {
      const clientId = await this.#chooseClient(command);
      if (isFailure(clientId)) return undeliverable(clientId);
      const entry = await this.#findSubscription(command, clientId);
      return entry ?? { outcome: this.#forward(controlAddress(tenantId, clientId), message, bytes) };
    });
  }

  async #fromPeer(
    tenantId: string,
    clientId: string,
    message: ReceivedMessage | undefined,
  ): Promise<Failure | undefined> {
    const { directory, notifications, courier } = this.#parts;
    const takeover = this.#takeovers.receive(controlAddress(tenantId, clientId), message, async (deviceId, since) => {
      const device = { tenantId, deviceId };
      // What is still unsent here would arrive after the other instance's -1.
      if (directory.yieldTo(device, since)) await notifications.cancel(device);
    });
    if (takeover !== undefined) return takeover.then(() => undefined);
    const command = readCommand(message, tenantId);
    if (isFailure(command)) return command;
    return courier.carry(command, async () => (await this.#findSubscription(command, clientId)) ?? NOT_SUBSCRIBED);
  }

  async #chooseClient({ tenantId, deviceId }: Command): Promise<string | Failure> {
    const assertion = await this.#parts.registry.assertion({ tenantId, deviceId, gatewayId: undefined });
    if (isFailure(assertion)) return assertion;
    if (assertion.via.length === 0) return deviceId;
    // A sighting that a shard sent before this command came may still be waiting in its port.
    await afterPendingInput();
    const last = await this.#parts.lastGateways.find({ tenantId, deviceId });
    if (isFailure(last)) return last;
    return (
      chooseClient(deviceId, assertion.via, last) ??
      failure('not-subscribed', 'no gateway is known to serve the device')
    );
  }

  /** The client's subscription for this very device, or else its own. */
  async #findSubscription({ tenantId, deviceId }: Command, clientId: string): Promise<Entry | undefined> {
    for (const subscribedId of new Set([deviceId, clientId])) {
      const entry = await this.#parts.directory.find({ tenantId, deviceId: subscribedId });
      if (entry !== undefined && clientOf(entry) === clientId) return entry;
    }
    return undefined;
  }

  async #forward(
    address: string,
    message: ReceivedMessage | undefined,
    bytes: Uint8Array,
  ): Promise<SendFailure | undefined> {
    // A broker may keep the copy for long, so it must be as durable as the original and expire like it.
    const header = encodeWithLayout({ durable: message?.durable, ttlMs: message?.ttlMs });
    const copy = Buffer.concat([header.bytes.subarray(0, header.propertiesStart), withoutHeader(bytes)]);
    const result = await this.#outboxes.send(address, copy);
    return result && undeliverable(result);
  }
}

function clientOf({ deviceId, gatewayId }: DeviceRef): string {
  return gatewayId ?? deviceId;
}

function controlAddress(tenantId: string, clientId: string): string {
  return `control/${tenantId}/${clientId}`;
}
