import { getHeapStatistics } from 'node:v8';
import type { Settings } from '../../config/settings.ts';
import type { Failure } from '../../hono/failure.ts';
import { CommandClient } from '../../mailboxes/command-client.ts';
import type { ShardTotals } from '../../mailboxes/console.ts';
import { Uplinks } from '../../mailboxes/network/uplinks.ts';
import type { Refusal, RegistryApi } from '../../mailboxes/registry.ts';
import type { Mappers, MessageKind } from '../../mapping/mapper.ts';
import type { Connect } from '../../mqtt/connect-packet.ts';
import { Framer } from '../../mqtt/framer.ts';
import { PublishView } from '../../mqtt/publish-view.ts';
import { CloseLog } from '../../observability/close-log.ts';
import type { ActorContext } from '../../runtime/actor.ts';
import { BatchChannel } from '../../runtime/batch-channel.ts';
import { Pacer } from '../../runtime/pacer.ts';
import type { Tracer } from '../../runtime/tracer.ts';
import { ending } from '../../tracing/span.ts';
import { andThen } from '../../util/eventually.ts';
import { Shares } from '../../util/shares.ts';
import { countAttempt } from './inspection/connect-metrics.ts';
import type { ShardTraces } from './inspection/live-trace/live-traces.ts';
import { MessageMetrics } from './inspection/message-metrics.ts';
import { RecentRefusals } from './inspection/recent-refusals.ts';
import { Grace } from './permissions/grace.ts';
import { ShardPermissions } from './permissions/shard-permissions.ts';
import { ConnectHandler } from './session/connect/connect-handler.ts';
import { ConnectionEvents } from './session/connect/connection-events.ts';
import { Departures } from './session/connect/departures.ts';
import { PendingConnections } from './session/connect/pending-connections.ts';
import { PendingLimits } from './session/connect/pending-limits.ts';
import { GatewayTrackers } from './session/gateway-tracker.ts';
import { type Acknowledger, type Client, PROBE, type SessionHost } from './session/host.ts';
import type { Cause, MessageCounter } from './session/ports.ts';
import { Planner } from './session/publish/planner.ts';
import { Session } from './session/session.ts';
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
  readonly tracer: Tracer | undefined;
  readonly frame: Framer;
  readonly view = new PublishView();
  readonly timers = new TimerWheel();
  readonly registry = new BatchChannel<RegistryApi>('registry');
  readonly permissions: ShardPermissions;
  readonly planner: Planner = new Planner(this);
  readonly commands: CommandClient<DeviceSubscription>;
  readonly network: Uplinks;
  readonly pacer: Pacer;
  readonly connectHandler: ConnectHandler;
  readonly messageMetrics: MessageMetrics;
  readonly gatewayTrackers: GatewayTrackers;
  readonly closes: CloseLog;
  readonly pending: PendingConnections;
  readonly sessions = new Map<number, Session>();
  readonly acknowledgeSoon: Acknowledger[] = [];
  readonly refusals = new RecentRefusals();
  traces: ShardTraces | undefined = undefined;
  readonly #context: ActorContext;
  readonly #departures = new Departures();
  #lastId = 0;
  #logins = 0;
  #refusedLogins = 0;

  constructor(context: ActorContext, mappers: Mappers) {
    const { settings, log, metrics, counters } = context;
    this.messageMetrics = new MessageMetrics(metrics);
    const delivery = new CommandDelivery(mappers, this.messageMetrics);
    this.#context = context;
    this.settings = settings;
    this.mappers = mappers;
    this.tracer = context.tracer;
    this.frame = new Framer(settings.mqtt.maxPayloadSize);
    this.permissions = new ShardPermissions(
      this.registry,
      new Grace(settings.registryGraceMs, metrics),
      new Shares(getHeapStatistics().heap_size_limit * SHARED_HEAP),
    );
    this.commands = new CommandClient<DeviceSubscription>({
      deliver: (subscription, command, handle) => {
        this.pacer.expectReply();
        const span = this.tracer?.resume(handle);
        const report = this.traces?.command(subscription.owner.client, subscription.tenantId, command);
        const outcome = delivery.deliver(subscription, command, span);
        if (report !== undefined) void andThen(outcome, report);
        return ending(span, outcome);
      },
      superseded: (subscription) => subscription.owner.superseded(subscription),
      answered: (request) => delivery.answered(request),
      silentSeconds: ({ owner }) => this.sessions.get(owner.client.id)?.silentSeconds ?? Number.POSITIVE_INFINITY,
    });
    this.gatewayTrackers = new GatewayTrackers(counters.lastGateways, (seen) => this.commands.setLastGateway(seen));
    this.closes = new CloseLog(log, metrics);
    this.network = new Uplinks(settings, () => {
      for (const acknowledger of this.acknowledgeSoon) acknowledger.acknowledge();
      this.acknowledgeSoon.length = 0;
      this.pacer.afterInput();
    });
    this.pending = new PendingConnections(new PendingLimits(context));
    this.connectHandler = new ConnectHandler(context, {
      pending: this.pending,
      registry: this.registry,
      networks: this.network,
      events: new ConnectionEvents(settings, log, this.network),
      gatewayTrackers: this.gatewayTrackers,
    });
    this.pacer = new Pacer(settings.runtime.maxBatchDelayMs, {
      // Only the network's answers are taken during a sleep, and on one thread it would stop the network's actor too.
      isAwaited: () => this.depth > (settings.runtime.singleThread ? 0 : this.network.depth),
      network: this.network,
      flush: () => {
        for (const peer of [this.network, this.registry, this.commands.channel]) peer.flush();
      },
    });
  }

  /** Messages and calls that await another actor's answer. */
  get depth(): number {
    return this.network.depth + this.registry.depth + this.commands.channel.depth;
  }

  totals(): ShardTotals {
    const connections = Math.max(0, this.sessions.size - this.pending.size);
    return { connections, logins: this.#logins, refusedLogins: this.#refusedLogins, ...this.messageMetrics.totals() };
  }

  setTraces(traces: ShardTraces | undefined): void {
    this.traces = this.permissions.traces = traces;
  }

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
  }

  counter(tenantId: string, kind: MessageKind, qos: number): MessageCounter {
    return this.messageMetrics.get(tenantId, kind, qos);
  }

  async admit(client: Client, connect: Connect): Promise<Refusal | undefined> {
    const { cipherSuite } = client.transport;
    this.pending.removeSilent(client.id);
    const refusal = await this.connectHandler.admit(client, connect, this.traces);
    if (refusal === undefined) this.#logins++;
    countAttempt(this.#context.metrics, refusal, client.identity?.tenantId ?? refusal?.tenantId, cipherSuite);
    return refusal;
  }

  left(client: Client, cause: Cause, wasAdmitted: boolean, silently: boolean, will?: Promise<void>): void {
    this.sessions.delete(client.id);
    this.pending.removeSilent(client.id);
    this.#departures.left(
      client.id,
      wasAdmitted ? this.connectHandler.leave(client, cause, silently, will) : undefined,
    );
    this.traces?.closed(client, cause, wasAdmitted);
    client.permissions.release();
    if (!wasAdmitted && cause !== PROBE) this.#refusedLogins++;
    if (cause === PROBE) this.#context.metrics.counter('mooring_probes_total').add(1);
    else this.closes.connection({ kind: wasAdmitted ? 'closed' : 'refused', ...describe(client, cause) });
  }

  refused(client: Client, cause: Cause): void {
    this.refusals.add(client, cause);
    this.closes.request(describe(client, cause));
  }
}

function describe(
  { identity, clientId, permissions, transport: { address } }: Client,
  cause: Cause,
): Parameters<CloseLog['request']>[0] {
  const { tenantId, deviceId } = identity ?? cause;
  const { reason, detail, subject, topic, authId = permissions.credentials?.used.authId } = cause;
  return { reason, detail, tenantId, deviceId, authId, clientId, address, subject, topic };
}
