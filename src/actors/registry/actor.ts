import type { MessagePort } from 'node:worker_threads';
import type { Remote } from 'comlink';
import { type Failure, isFailure } from '../../hono/failure.ts';
import type { Assertion, DeviceRef, Tenant } from '../../hono/model.ts';
import type { RegistryApi, RegistryListener } from '../../mailboxes/registry.ts';
import type { ActorStatus } from '../../observability/status.ts';
import { type Actor, type ActorContext, type ActorFactory, type ActorId, actorName } from '../../runtime/actor.ts';
import { ControlChannel } from '../../runtime/control-channel.ts';
import { Admissions, tenantOf } from './admissions.ts';
import { Authenticator } from './auth/authenticator.ts';
import { ConnectionIndex, type ShardConnections } from './connection-index.ts';
import { Accounts } from './limits/accounts.ts';
import { RegistryLookups } from './lookups.ts';
import { parseNotification } from './notification.ts';
import { NotificationFeed } from './notification-feed.ts';
import type { RegistryService } from './service.ts';

/** After this, an unused tenant's links and caches are freed even if no idle timeout is set. */
const DEFAULT_IDLE_MS = 600_000;

export const createRegistryActor: ActorFactory = (context) => new RegistryActor(context);

class RegistryActor implements Actor {
  readonly #context: ActorContext;
  readonly #lookups: RegistryLookups;
  readonly #services: readonly RegistryService[];
  readonly #authenticator: Authenticator;
  readonly #accounts: Accounts;
  readonly #connections: ConnectionIndex;
  readonly #admissions: Admissions;
  readonly #feed: NotificationFeed | undefined;
  readonly #channels = new Map<ControlChannel<RegistryListener>, ActorId>();

  constructor(context: ActorContext) {
    const { settings, log } = context;
    const idleMs = settings.mqtt.tenantIdleTimeoutMs || DEFAULT_IDLE_MS;
    const lookups = new RegistryLookups(settings, idleMs, log);
    const authenticator = new Authenticator(settings.mqtt, lookups);
    const connections = new ConnectionIndex(settings.mqtt.clientIdTakeover);
    const accounts = new Accounts(context, idleMs, {
      onIdle: (tenantId) => this.#tenantIdle(tenantId),
      onClosed: (tenantId) => lookups.forget(tenantId),
    });
    this.#context = context;
    this.#lookups = lookups;
    this.#authenticator = authenticator;
    this.#connections = connections;
    this.#accounts = accounts;
    this.#admissions = new Admissions({ rules: settings.rules, lookups, authenticator, accounts, connections });
    this.#services = Object.values(lookups.services);
    const network = settings.registryNotifications && !settings.kafka ? settings.peers.messaging : undefined;
    this.#feed = network && new NotificationFeed(network, log, (notification) => this.#notify(notification));
    const reportReadiness = (): void => context.setReady(this.#services.every(({ client }) => client.up));
    for (const { client } of this.#services) {
      client.whenUp.add(reportReadiness);
      client.whenDown.add(reportReadiness);
    }
  }

  connect(peer: ActorId, _kind: unknown, port: MessagePort): void {
    const channel = new ControlChannel<RegistryListener>(actorName(peer));
    const shard: ShardConnections = {
      open: true,
      connections: new Map(),
      // The older connection may have been admitted in this very turn, and its shard must hear of that first.
      takenOver: (connectionId) => setImmediate(() => channel.call((shard) => shard.takenOver(connectionId))),
    };
    const api: RegistryApi = {
      admit: (request) => this.#admissions.admit(shard, request),
      release: (connections) => {
        for (const connection of connections) this.#connections.release(shard, connection);
      },
      restore: (connections) => {
        for (const connection of connections)
          this.#connections.take(shard, connection, this.#accounts.of(connection.tenantId));
      },
      tenant: (tenantId) => this.#tenant(tenantId),
      assertion: (device) => this.#assertion(device),
      notify: (notification) => this.#notify(notification),
    };
    this.#channels.set(channel, peer);
    channel.open(port, api, () => {
      this.#channels.delete(channel);
      this.#connections.close(shard);
    });
  }

  status(): ActorStatus {
    return {
      mailboxDepth: this.#lookups.depth + this.#authenticator.depth,
      peers: [...this.#services, this.#feed].flatMap((part) => part?.client.status() ?? []),
      links: [
        ...this.#services.flatMap(({ requester }) => requester.status()),
        ...(this.#feed?.receivers.map((receiver) => receiver.status()) ?? []),
      ],
      tenants: this.#accounts.usage(),
    };
  }

  async stop(): Promise<void> {
    for (const channel of this.#channels.keys()) channel.close();
    this.#accounts.close();
    await Promise.all([this.#authenticator, this.#feed, ...this.#services].map((part) => part?.close()));
  }

  async #tenant(tenantId: string): Promise<Tenant | Failure> {
    const record = await this.#lookups.tenant(tenantId);
    if (isFailure(record)) return record;
    const account = this.#accounts.open(tenantId, record);
    await account.refreshQuotas();
    return tenantOf(record, account);
  }

  async #assertion(device: DeviceRef): Promise<Assertion | Failure> {
    // An anonymous client can name any tenant, and an invented one must not get links.
    const tenant = this.#accounts.has(device.tenantId) ? undefined : await this.#tenant(device.tenantId);
    return isFailure(tenant) ? tenant : this.#lookups.assertion(device);
  }

  #notify(notification: string): void {
    const change = parseNotification(notification);
    if (change === undefined) {
      this.#context.log.debug('ignored a registry notification of an unknown form');
      return;
    }
    this.#lookups.changes.record(change.tenantId, change.deviceId);
    this.#tell((listener) => listener.changed(change));
  }

  #tenantIdle(tenantId: string): void {
    if (this.#context.settings.mqtt.tenantIdleTimeoutMs === 0) return;
    this.#context.metrics.forgetTenant(tenantId);
    this.#tell((listener) => listener.tenantIdle(tenantId));
  }

  #tell(invoke: (listener: Remote<RegistryListener>) => Promise<void>): void {
    for (const [channel, { kind }] of this.#channels) if (kind !== 'kafka') void channel.call(invoke);
  }
}
