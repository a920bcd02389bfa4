import { randomBytes } from 'node:crypto';
import { getHeapStatistics } from 'node:v8';
import type { Settings } from '../../config/settings.ts';
import type { Failure } from '../../hono/failure.ts';
import { CommandClients } from '../../mailboxes/command-clients.ts';
import { Uplinks } from '../../mailboxes/network/uplinks.ts';
import type { Refusal, RegistryApi } from '../../mailboxes/registry.ts';
import type { Mappers } from '../../mapping/mapper.ts';
import type { Connect } from '../../mqtt/connect-packet.ts';
import { Framer } from '../../mqtt/framer.ts';
import { PublishView } from '../../mqtt/publish-view.ts';
import type { ActorContext } from '../../runtime/actor.ts';
import { BatchChannel } from '../../runtime/batch-channel.ts';
import { Pacer } from '../../runtime/pacer.ts';
import { shardCount } from '../../runtime/shared-counters.ts';
import { Shares } from '../../util/shares.ts';
import { ShardObserver } from './inspection/observer.ts';
import { DeviceStatus } from './inspection/status/device-status.ts';
import { StatusReporter } from './inspection/status/status-reporter.ts';
import { Grace } from './permissions/grace.ts';
import { ShardPermissions } from './permissions/shard-permissions.ts';
import type { Cause, Client } from './session/client.ts';
import { ConnectHandler } from './session/connect/connect-handler.ts';
import { ConnectionEvents } from './session/connect/connection-events.ts';
import { Departures } from './session/connect/departures.ts';
import { PendingConnections } from './session/connect/pending-connections.ts';
import { PendingLimits } from './session/connect/pending-limits.ts';
import { GatewayTrackers } from './session/gateway-tracker.ts';
import { Planner } from './session/publish/planner.ts';
import type { Publisher } from './session/publish/publisher.ts';
import { Session, type SessionHost } from './session/session.ts';
import { CommandDelivery } from './session/subscribe/command-delivery.ts';
import type { DeviceSubscription } from './session/subscribe/command-subscriptions.ts';
import { TimerWheel } from './session/timer-wheel.ts';
import type { BaseTransport } from './transport/base.ts';

/** The part of the heap that tenants share for their gateways' devices and subscriptions. */
const SHARED_HEAP = 0.5;

/** One shard's sessions, and what they share. */
export class Shard implements SessionHost {
  readonly settings: Settings;
  readonly mappers: Mappers;
  readonly observer: ShardObserver;
  readonly statusReporter: StatusReporter;
  readonly frame: Framer;
  readonly view = new PublishView();
  readonly timers = new TimerWheel();
  readonly registry = new BatchChannel<RegistryApi>('registry');
  readonly permissions: ShardPermissions;
  readonly planner: Planner = new Planner(this);
  readonly commands: CommandClients<DeviceSubscription>;
  readonly network: Uplinks;
  readonly pacer: Pacer;
  readonly connectHandler: ConnectHandler;
  readonly gatewayTrackers: GatewayTrackers;
  readonly pending: PendingConnections;
  readonly sessions = new Map<number, Session>();
  readonly acknowledgeSoon: Publisher[] = [];
  /** New with each start, so that a name never means somebody else's connection anywhere in the site. */
  readonly idPrefix = randomBytes(5).toString('hex');
  readonly #departures = new Departures();
  #lastId = 0;

  constructor(context: ActorContext, mappers: Mappers) {
    const { settings, log, metrics, counters } = context;
    const status = new DeviceStatus({
      sessions: this.sessions,
      permissionsFor: ({ tenantId, deviceId }) => this.permissions.of(tenantId, [deviceId]),
    });
    this.observer = new ShardObserver(context, status);
    this.statusReporter = new StatusReporter(status, this.registry, context.instanceId);
    const delivery = new CommandDelivery(mappers, this.observer);
    this.settings = settings;
    this.mappers = mappers;
    this.frame = new Framer(settings.mqtt.maxPayloadSize);
    this.permissions = new ShardPermissions(
      this.registry,
      new Grace(settings.registryGraceMs, metrics, () => shardCount(counters) / settings.runtime.registryActors),
      this.observer,
      new Shares(getHeapStatistics().heap_size_limit * SHARED_HEAP),
    );
    this.commands = new CommandClients<DeviceSubscription>(context, {
      deliver: (subscription, command, handle) => {
        this.pacer.expectReply();
        return delivery.deliver(subscription, command, handle);
      },
      superseded: (subscription) => subscription.owner.superseded(subscription),
      answered: (request) => delivery.answered(request),
      silentSeconds: ({ owner }) => owner.client.silentSeconds,
    });
    this.gatewayTrackers = new GatewayTrackers(counters.lastGateways, (seen) => this.commands.setLastGateway(seen));
    this.network = new Uplinks(settings, () => {
      for (const publisher of this.acknowledgeSoon) publisher.acknowledge();
      this.acknowledgeSoon.length = 0;
      this.pacer.afterInput();
    });
    this.pending = new PendingConnections(new PendingLimits(context));
    this.connectHandler = new ConnectHandler(context, {
      pending: this.pending,
      registry: this.registry,
      networks: this.network,
      observer: this.observer,
      events: new ConnectionEvents(settings, log, this.network, this.nameOf),
      gatewayTrackers: this.gatewayTrackers,
    });
    this.pacer = new Pacer(settings.runtime.maxBatchDelayMs, {
      // Only the network's answers are taken during a sleep, and on one thread it would stop the network's actor too.
      isAwaited: () => this.depth > (settings.runtime.singleThread ? 0 : this.network.depth),
      network: this.network,
      flush: () => {
        for (const peer of [this.network, this.registry, this.commands]) peer.flush();
      },
    });
  }

  /** Clients' messages and calls that await another actor's answer. */
  get depth(): number {
    return this.network.depth + this.registry.depth + this.commands.depth - this.statusReporter.depth;
  }

  /** Names a connection in the console and in its events. */
  readonly nameOf = ({ id }: Client): string => `${this.idPrefix}-${id}`;

  open(transport: BaseTransport): void {
    const session = new Session(++this.#lastId, transport, this);
    transport.listener = session;
    this.sessions.set(session.id, session);
    this.pending.add(session);
    this.pacer.expectReply();
  }

  /** Closes a connection if it is still open. Resolves when its Will and its connection event have their outcomes. */
  dismiss(connectionId: number, cause: Failure): Promise<void> | undefined {
    const session = this.sessions.get(connectionId);
    if (session !== undefined) this.#departures.expect(connectionId);
    session?.close(cause);
    return this.#departures.of(connectionId);
  }

  tick(now: number): void {
    this.timers.tick();
    this.permissions.grace.tick(now);
    this.statusReporter.tick(now);
  }

  admit(client: Client, connect: Connect): Promise<Refusal | undefined> {
    return this.connectHandler.admit(client, connect);
  }

  abandon(client: Client): void {
    this.connectHandler.abandon(client);
  }

  left(client: Client, cause: Cause, wasAdmitted: boolean, silently: boolean, will?: Promise<void>): void {
    this.sessions.delete(client.id);
    this.pending.removeSilent(client.id);
    this.#departures.left(
      client.id,
      wasAdmitted ? this.connectHandler.leave(client, cause, silently, will) : undefined,
    );
    this.observer.left(client, cause, wasAdmitted);
    client.permissions.release();
  }
}
