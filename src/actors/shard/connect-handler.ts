import type { IConnectPacket } from 'mqtt-packet';
import { type Failure, failure, isFailure } from '../../hono/failure.ts';
import type { Identity } from '../../hono/model.ts';
import type { Networks } from '../../mailboxes/network/uplinks.ts';
import type { Admission, Refusal, RegistryApi, Seat } from '../../mailboxes/registry.ts';
import type { Series } from '../../observability/metrics.ts';
import type { ActorContext } from '../../runtime/actor.ts';
import type { ControlChannel } from '../../runtime/control-channel.ts';
import { claimConnection, releaseConnection } from '../../runtime/shared-counters.ts';
import { TurnBatch } from '../../util/turn-batch.ts';
import type { ConnectionEvents } from './connection-events.ts';
import type { Guest } from './session/host.ts';
import type { LookoutPost } from './session/ports.ts';

export interface GatePorts {
  readonly registry: ControlChannel<RegistryApi>;
  readonly networks: Networks;
  readonly events: ConnectionEvents;
  readonly lookouts: LookoutPost;
}

/** The steps of a CONNECT that need other actors, and the places that an admitted client holds. */
export class Gate {
  readonly #context: ActorContext;
  readonly #ports: GatePorts;
  readonly #anonymous: Series;
  readonly #releases: TurnBatch<Seat>;

  constructor(context: ActorContext, ports: GatePorts) {
    this.#context = context;
    this.#ports = ports;
    this.#anonymous = context.metrics.gauge('hono_connections_unauthenticated');
    this.#releases = new TurnBatch((seats) => void ports.registry.call((peer) => peer.release(seats)));
  }

  async admit(guest: Guest, { username, password }: IConnectPacket): Promise<Refusal | undefined> {
    const { settings, counters, id } = this.#context;
    const { maxConnections, authenticationRequired } = settings.mqtt;
    if (!settings.rules.connectWithoutNetwork && Atomics.load(counters.ready, 0) === 0) {
      return failure('network-unavailable', 'the adapter is not connected to all of its peers');
    }
    if (!claimConnection(counters, id.index, maxConnections)) {
      return failure('adapter-connection-limit', `the adapter has its ${maxConnections} connections`);
    }
    const clientId = guest.clientId ?? '';
    if (!authenticationRequired) {
      this.#anonymous.add(1);
      return this.#ports.events.report('connected', undefined, clientId);
    }
    const request = {
      connectionId: guest.id,
      clientId,
      username,
      password: password?.toString(),
      ...guest.wire.tlsProof(),
    };
    // A client that reconnects at once must find its old seat free.
    this.#releases.flush();
    const admission = await this.#ports.registry.call<Admission | Refusal>((peer) => peer.admit(request));
    const result = isFailure(admission) ? admission : await this.#complete(guest, admission);
    if (result !== undefined) releaseConnection(counters, id.index);
    return result;
  }

  leave(guest: Guest, cause: Failure, silently: boolean): void {
    const { identity, clientId = '' } = guest;
    releaseConnection(this.#context.counters, this.#context.id.index);
    if (identity === undefined) this.#anonymous.add(-1);
    else this.#releases.add(seatOf(guest, identity));
    const announces = !silently || this.#context.settings.connectionEvents === 'logging';
    if (announces) void this.#ports.events.report('disconnected', identity, clientId, cause.reason);
  }

  /** Tells a new registry actor who is connected. */
  restore(guests: Iterable<Guest>): void {
    const seats: Seat[] = [];
    for (const guest of guests) if (guest.identity !== undefined) seats.push(seatOf(guest, guest.identity));
    void this.#ports.registry.call((peer) => peer.restore(seats));
  }

  async #complete(guest: Guest, admission: Admission): Promise<Refusal | undefined> {
    const { identity, assertion } = admission;
    const { tenantId, deviceId } = identity;
    const seat = seatOf(guest, identity);
    // From here on, a change in the registry finds the session.
    guest.identity = identity;
    this.#ports.lookouts.arrived({ tenantId, deviceId, gatewayId: undefined }, assertion);
    const refusal = (await this.#attachLinks(admission)) ?? (await this.#announce(seat, identity));
    if (refusal === undefined) return undefined;
    guest.identity = undefined;
    this.#releases.add(seat);
    return { ...refusal, tenantId, deviceId };
  }

  async #attachLinks({ tenant }: Admission): Promise<Failure | undefined> {
    if (this.#context.settings.rules.connectWithoutNetwork || tenant.transport !== 'amqp') return undefined;
    const uplink = this.#ports.networks.uplinks.amqp;
    const [telemetry, event] = [uplink.attach(`telemetry/${tenant.id}`), uplink.attach(`event/${tenant.id}`)];
    return (await telemetry) ?? (await event);
  }

  async #announce({ clientId }: Seat, identity: Identity): Promise<Failure | undefined> {
    const refusal = await this.#ports.events.report('connected', identity, clientId);
    return refusal && { ...refusal, status: 503 };
  }
}

function seatOf({ id, clientId = '' }: Guest, { tenantId, deviceId }: Identity): Seat {
  return { connectionId: id, tenantId, deviceId, clientId };
}
