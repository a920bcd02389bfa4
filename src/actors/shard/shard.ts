import type { IConnectPacket } from 'mqtt-packet';
import type { Settings } from '../../config/settings.ts';
import { type Failure, failure } from '../../hono/failure.ts';
import { CommandClient } from '../../mailboxes/command-client.ts';
import { Uplinks } from '../../mailboxes/network/uplinks.ts';
import type { Refusal, RegistryApi } from '../../mailboxes/registry.ts';
import { RegistryClient } from '../../mailboxes/registry-client.ts';
import type { Mappers, MessageKind } from '../../mapping/mapper.ts';
import { Framer } from '../../mqtt/framer.ts';
import { PublishView } from '../../mqtt/publish-view.ts';
import { CloseLog } from '../../observability/close-log.ts';
import type { ActorContext } from '../../runtime/actor.ts';
import { ControlChannel } from '../../runtime/control-channel.ts';
import { ConnectHandler } from './connect-handler.ts';
import { countAttempt } from './connect-metrics.ts';
import { ConnectionEvents } from './connection-events.ts';
import { GatewayTrackers } from './gateway-trackers.ts';
import { MessageMetrics } from './message-metrics.ts';
import type { Acknowledger, Client, SessionHost } from './session/host.ts';
import { Planner } from './session/planner.ts';
import type { MessageCounter } from './session/ports.ts';
import { RouteCache } from './session/route-cache.ts';
import { Session } from './session/session.ts';
import type { BaseTransport } from './transport/base.ts';

/** One shard's sessions, and what they share. */
export class Shard implements SessionHost {
  ticks = 0;
  readonly settings: Settings;
  readonly mappers: Mappers;
  readonly frame: Framer;
  readonly view = new PublishView();
  readonly registryChannel = new ControlChannel<RegistryApi>('registry');
  readonly registry = new RegistryClient(this.registryChannel);
  readonly routes = new RouteCache(this.registry);
  readonly planner: Planner = new Planner(this);
  readonly commands = new CommandClient();
  readonly network: Uplinks;
  readonly connectHandler: ConnectHandler;
  readonly messageMetrics: MessageMetrics;
  readonly gatewayTrackers: GatewayTrackers;
  readonly closes: CloseLog;
  readonly sessions = new Map<number, Session>();
  readonly acknowledgeSoon: Acknowledger[] = [];
  readonly #context: ActorContext;
  /** Sessions that have not sent their CONNECT, oldest first. */
  readonly #silent = new Map<number, Session>();
  #admitting = 0;
  #lastId = 0;

  constructor(context: ActorContext, mappers: Mappers) {
    const { settings, log, metrics } = context;
    this.#context = context;
    this.settings = settings;
    this.mappers = mappers;
    this.frame = new Framer(settings.mqtt.maxPayloadSize);
    this.messageMetrics = new MessageMetrics(metrics);
    this.gatewayTrackers = new GatewayTrackers(context.counters.lastGateways, this.commands.lastGateways);
    this.closes = new CloseLog(log, metrics);
    this.network = new Uplinks(settings, () => {
      for (const acknowledger of this.acknowledgeSoon) acknowledger.acknowledge();
      this.acknowledgeSoon.length = 0;
    });
    this.connectHandler = new ConnectHandler(context, {
      registry: this.registryChannel,
      networks: this.network,
      events: new ConnectionEvents(settings, log, this.registry, this.network),
      gatewayTrackers: this.gatewayTrackers,
    });
  }

  /** Messages and calls that await another actor's answer. */
  get depth(): number {
    return this.network.depth + this.registryChannel.depth + this.commands.channel.depth;
  }

  open(transport: BaseTransport): void {
    const session = new Session(++this.#lastId, transport, this);
    transport.listener = session;
    this.sessions.set(session.id, session);
    this.#silent.set(session.id, session);
    const { mqtt, runtime } = this.settings;
    const limit = Math.ceil(mqtt.maxPendingConnections / runtime.shards);
    if (this.#silent.size + this.#admitting > limit) {
      this.evictSilent(failure('too-many-pending-connections', `more than ${limit} connections await their CONNACK`));
    }
  }

  /** Makes room at the cost of whoever has been silent longest, so that idle sockets cannot lock devices out. */
  evictSilent(cause: Failure): void {
    const [oldest] = this.#silent.values();
    oldest?.close(cause);
    (oldest?.transport as BaseTransport | undefined)?.destroy();
  }

  tick(): void {
    this.ticks++;
    for (const session of this.sessions.values()) session.tick(this.ticks);
  }

  counter(tenantId: string, kind: MessageKind, qos: number): MessageCounter {
    return this.messageMetrics.get(tenantId, kind, qos);
  }

  async admit(client: Client, connect: IConnectPacket): Promise<Refusal | undefined> {
    const { cipherSuite } = client.transport;
    this.#silent.delete(client.id);
    this.#admitting++;
    const refusal = await this.connectHandler.admit(client, connect);
    this.#admitting--;
    countAttempt(this.#context.metrics, refusal, client.identity?.tenantId ?? refusal?.tenantId, cipherSuite);
    return refusal;
  }

  left(client: Client, cause: Refusal, wasAdmitted: boolean, silently: boolean): void {
    this.sessions.delete(client.id);
    this.#silent.delete(client.id);
    if (wasAdmitted) this.connectHandler.leave(client, cause, silently);
    this.closes.connection({ kind: wasAdmitted ? 'closed' : 'refused', ...describe(client, cause) });
  }

  refused(client: Pick<Client, 'identity' | 'clientId'>, cause: Failure): void {
    this.closes.request(describe(client, cause));
  }
}

function describe(
  { identity, clientId }: Pick<Client, 'identity' | 'clientId'>,
  cause: Refusal,
): Parameters<CloseLog['request']>[0] {
  const { tenantId, deviceId } = identity ?? cause;
  return { reason: cause.reason, detail: cause.detail, tenantId, deviceId, clientId };
}
