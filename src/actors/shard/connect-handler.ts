import type { IConnectPacket } from 'mqtt-packet';
import { type Failure, failure, isFailure } from '../../hono/failure.ts';
import type { Identity } from '../../hono/model.ts';
import type { Uplinks } from '../../mailboxes/network/uplinks.ts';
import type { Admission, AdmittedConnection, Refusal, RegistryApi } from '../../mailboxes/registry.ts';
import type { Series } from '../../observability/metrics.ts';
import type { ActorContext } from '../../runtime/actor.ts';
import type { ControlChannel } from '../../runtime/control-channel.ts';
import { claimConnection, releaseConnection } from '../../runtime/shared-counters.ts';
import { TurnBatch } from '../../util/turn-batch.ts';
import type { ConnectionEvents } from './connection-events.ts';
import type { Client } from './session/host.ts';
import type { GatewayTrackerSource } from './session/ports.ts';

export interface ConnectHandlerPorts {
  readonly registry: ControlChannel<RegistryApi>;
  readonly networks: Uplinks;
  readonly events: ConnectionEvents;
  readonly gatewayTrackers: GatewayTrackerSource;
}

/** The steps of a CONNECT that need other actors, and the places that an admitted client holds. */
export class ConnectHandler {
  readonly #context: ActorContext;
  readonly #ports: ConnectHandlerPorts;
  readonly #anonymous: Series;
  readonly #releases: TurnBatch<AdmittedConnection>;

  constructor(context: ActorContext, ports: ConnectHandlerPorts) {
    this.#context = context;
    this.#ports = ports;
    this.#anonymous = context.metrics.gauge('hono_connections_unauthenticated');
    this.#releases = new TurnBatch((connections) => void ports.registry.call((peer) => peer.release(connections)));
  }

  async admit(client: Client, { username, password }: IConnectPacket): Promise<Refusal | undefined> {
    const { settings, counters, id } = this.#context;
    const { maxConnections, authenticationRequired } = settings.mqtt;
    if (!settings.rules.connectWithoutNetwork && Atomics.load(counters.ready, 0) === 0) {
      return failure('network-unavailable', 'the adapter is not connected to all of its peers');
    }
    if (!claimConnection(counters, id.index, maxConnections)) {
      return failure('adapter-connection-limit', `the adapter has its ${maxConnections} connections`);
    }
    const clientId = client.clientId ?? '';
    if (!authenticationRequired) {
      this.#anonymous.add(1);
      return this.#ports.events.report('connected', undefined, clientId);
    }
    const request = {
      connectionId: client.id,
      clientId,
      username,
      password: password?.toString(),
      ...client.transport.tlsProof(),
    };
    // A client that reconnects at once must find its old connection released.
    this.#releases.flush();
    const admission = await this.#ports.registry.call<Admission | Refusal>((peer) => peer.admit(request));
    const result = isFailure(admission) ? admission : await this.#complete(client, admission);
    if (result !== undefined) releaseConnection(counters, id.index);
    return result;
  }

  leave(client: Client, cause: Failure, silently: boolean): void {
    const { identity, clientId = '' } = client;
    releaseConnection(this.#context.counters, this.#context.id.index);
    if (identity === undefined) this.#anonymous.add(-1);
    else this.#releases.add(admittedConnectionOf(client, identity));
    const announces = !silently || this.#context.settings.connectionEvents === 'logging';
    if (announces) void this.#ports.events.report('disconnected', identity, clientId, cause.reason);
  }

  /** Tells a new registry actor who is connected. */
  restore(clients: Iterable<Client>): void {
    const connections: AdmittedConnection[] = [];
    for (const client of clients)
      if (client.identity !== undefined) connections.push(admittedConnectionOf(client, client.identity));
    void this.#ports.registry.call((peer) => peer.restore(connections));
  }

  async #complete(client: Client, admission: Admission): Promise<Refusal | undefined> {
    const { identity, assertion } = admission;
    const { tenantId, deviceId } = identity;
    const connection = admittedConnectionOf(client, identity);
    // From here on, a change in the registry finds the session.
    client.identity = identity;
    this.#ports.gatewayTrackers.arrived({ tenantId, deviceId, gatewayId: undefined }, assertion);
    const refusal = (await this.#attachLinks(admission)) ?? (await this.#announce(connection, identity));
    if (refusal === undefined) return undefined;
    client.identity = undefined;
    this.#releases.add(connection);
    return { ...refusal, tenantId, deviceId };
  }

  async #attachLinks({ tenant }: Admission): Promise<Failure | undefined> {
    if (this.#context.settings.rules.connectWithoutNetwork || tenant.networkType !== 'amqp') return undefined;
    const { networks } = this.#ports;
    const [telemetry, event] = [networks.attach(`telemetry/${tenant.id}`), networks.attach(`event/${tenant.id}`)];
    return (await telemetry) ?? (await event);
  }

  async #announce({ clientId }: AdmittedConnection, identity: Identity): Promise<Failure | undefined> {
    const refusal = await this.#ports.events.report('connected', identity, clientId);
    return refusal && { ...refusal, status: 503 };
  }
}

function admittedConnectionOf({ id, clientId = '' }: Client, { tenantId, deviceId }: Identity): AdmittedConnection {
  return { connectionId: id, tenantId, deviceId, clientId };
}
