import type { IConnectPacket } from 'mqtt-packet';
import type { Settings } from '../../config/settings.ts';
import { type Failure, failure } from '../../hono/failure.ts';
import { Desk } from '../../mailboxes/command-client.ts';
import { Networks } from '../../mailboxes/network/uplinks.ts';
import type { Refusal, RegistryApi } from '../../mailboxes/registry.ts';
import { NearCache } from '../../mailboxes/registry-client.ts';
import type { Mappers, MessageKind } from '../../mapping/mapper.ts';
import { Framer } from '../../mqtt/framer.ts';
import { PublishView } from '../../mqtt/publish-view.ts';
import { CloseLog } from '../../observability/close-log.ts';
import type { ActorContext } from '../../runtime/actor.ts';
import { ControlChannel } from '../../runtime/control-channel.ts';
import { Gate } from './connect-handler.ts';
import { countAttempt } from './connect-metrics.ts';
import { ConnectionEvents } from './connection-events.ts';
import { Lookouts } from './gateway-trackers.ts';
import { Tallies } from './message-metrics.ts';
import type { Acknowledger, Guest, SessionHost } from './session/host.ts';
import { Planner } from './session/planner.ts';
import type { Tally } from './session/ports.ts';
import { RouteCache } from './session/route-cache.ts';
import { Session } from './session/session.ts';
import type { BaseWire } from './transport/base.ts';

/** One shard's sessions, and what they share. */
export class Shard implements SessionHost {
  ticks = 0;
  readonly settings: Settings;
  readonly mappers: Mappers;
  readonly frame: Framer;
  readonly view = new PublishView();
  readonly registryChannel = new ControlChannel<RegistryApi>('registry');
  readonly registry = new NearCache(this.registryChannel);
  readonly routes = new RouteCache(this.registry);
  readonly planner: Planner = new Planner(this);
  readonly commands = new Desk();
  readonly network: Networks;
  readonly gate: Gate;
  readonly tallies: Tallies;
  readonly lookouts: Lookouts;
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
    this.tallies = new Tallies(metrics);
    this.lookouts = new Lookouts(context.counters.sightings, this.commands.sightings);
    this.closes = new CloseLog(log, metrics);
    this.network = new Networks(settings, () => {
      for (const acknowledger of this.acknowledgeSoon) acknowledger.acknowledge();
      this.acknowledgeSoon.length = 0;
    });
    this.gate = new Gate(context, {
      registry: this.registryChannel,
      networks: this.network,
      events: new ConnectionEvents(settings, log, this.registry, this.network),
      lookouts: this.lookouts,
    });
  }

  /** Messages and calls that await another actor's answer. */
  get depth(): number {
    return this.network.depth + this.registryChannel.depth + this.commands.channel.depth;
  }

  open(wire: BaseWire): void {
    const session = new Session(++this.#lastId, wire, this);
    wire.listener = session;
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
    (oldest?.wire as BaseWire | undefined)?.destroy();
  }

  tick(): void {
    this.ticks++;
    for (const session of this.sessions.values()) session.tick(this.ticks);
  }

  tally(tenantId: string, kind: MessageKind, qos: number): Tally {
    return this.tallies.get(tenantId, kind, qos);
  }

  async admit(guest: Guest, connect: IConnectPacket): Promise<Refusal | undefined> {
    const { cipherSuite } = guest.wire;
    this.#silent.delete(guest.id);
    this.#admitting++;
    const refusal = await this.gate.admit(guest, connect);
    this.#admitting--;
    countAttempt(this.#context.metrics, refusal, guest.identity?.tenantId ?? refusal?.tenantId, cipherSuite);
    return refusal;
  }

  left(guest: Guest, cause: Refusal, wasAdmitted: boolean, silently: boolean): void {
    this.sessions.delete(guest.id);
    this.#silent.delete(guest.id);
    if (wasAdmitted) this.gate.leave(guest, cause, silently);
    this.closes.connection({ kind: wasAdmitted ? 'closed' : 'refused', ...describe(guest, cause) });
  }

  refused(guest: Pick<Guest, 'identity' | 'clientId'>, cause: Failure): void {
    this.closes.request(describe(guest, cause));
  }
}

function describe(
  { identity, clientId }: Pick<Guest, 'identity' | 'clientId'>,
  cause: Refusal,
): Parameters<CloseLog['request']>[0] {
  const { tenantId, deviceId } = identity ?? cause;
  return { reason: cause.reason, detail: cause.detail, tenantId, deviceId, clientId };
}
