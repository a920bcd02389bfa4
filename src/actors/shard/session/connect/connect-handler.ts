import { type Failure, failure, isClientError, isFailure, isOutage, messageOf } from '../../../../hono/failure.ts';
import type { Identity } from '../../../../hono/model.ts';
import { parseCertificate } from '../../../../hono/x509/certificate.ts';
import type { Uplinks } from '../../../../mailboxes/network/uplinks.ts';
import type {
  Admission,
  AdmittedConnection,
  LoginResult,
  Refusal,
  RegistryApi,
} from '../../../../mailboxes/registry.ts';
import type { Connect } from '../../../../mqtt/connect-packet.ts';
import type { Series } from '../../../../observability/metrics.ts';
import { shownName } from '../../../../observability/shown-text.ts';
import type { ActorContext } from '../../../../runtime/actor.ts';
import type { BatchChannel } from '../../../../runtime/batch-channel.ts';
import { connectionLimit, limitReached } from '../../../../runtime/connection-limit.ts';
import { claimConnection, releaseConnection } from '../../../../runtime/shared-counters.ts';
import type { Span } from '../../../../tracing/span.ts';
import { andThen, type Eventually } from '../../../../util/eventually.ts';
import type { Client } from '../client.ts';
import type { GatewayTrackers } from '../gateway-tracker.ts';
import type { LoginWatch, SessionObserver } from '../observer.ts';
import type { LoginProof } from '../transport.ts';
import type { ConnectionEvents } from './connection-events.ts';
import type { PendingConnections } from './pending-connections.ts';
import { Readiness } from './readiness.ts';

const NOT_READY = failure('network-unavailable', 'the adapter is not connected to all of its peers');

export interface ConnectHandlerPorts {
  readonly registry: BatchChannel<RegistryApi>;
  readonly networks: Uplinks;
  readonly observer: SessionObserver;
  readonly pending: PendingConnections;
  readonly events: ConnectionEvents;
  readonly gatewayTrackers: GatewayTrackers;
}

/** The steps of a CONNECT that need other actors, and the limits that an admitted client counts against. */
export class ConnectHandler {
  readonly #context: ActorContext;
  readonly #ports: ConnectHandlerPorts;
  readonly #readiness: Readiness;
  readonly #anonymous: Series;
  /** A client may leave while the adapter is not ready, before the registry actor knows of its login. */
  readonly #abandoned = new WeakSet<Client>();

  constructor(context: ActorContext, ports: ConnectHandlerPorts) {
    this.#context = context;
    this.#ports = ports;
    this.#readiness = new Readiness(context.counters);
    this.#anonymous = context.metrics.gauge('hono_connections_unauthenticated');
  }

  /** Never rejects. A client that is refused counts against nothing. */
  async admit(client: Client, connect: Connect): Promise<Refusal | undefined> {
    const { pending, observer } = this.#ports;
    const proof = client.transport.takeProof();
    const watch = observer.loginBegan(client);
    const tenant = claimedTenant(connect, proof);
    pending.removeSilent(client.id);
    let refusal: Refusal | undefined = pending.beginLogin(tenant);
    if (refusal === undefined) {
      refusal = await this.#check(client, connect, proof, watch);
      pending.endLogin(tenant);
    }
    watch.ended(refusal);
    if (refusal !== undefined)
      return refusedWith(proof, withClaim(refusal, connect, this.#context.settings.mqtt.singleTenant));
    proof.admitted?.(client.identity?.tenantId ?? '');
    return undefined;
  }

  abandon(client: Client): void {
    this.#abandoned.add(client);
    this.#ports.registry.tell('abandon', client.id);
  }

  /** Gives the promise of the client's last messages, if they have no outcome yet. */
  leave(client: Client, cause: Failure, silently: boolean, will?: Promise<void>): Promise<unknown> | undefined {
    const { connectionEvents, mqtt } = this.#context.settings;
    if (client.identity === undefined) this.#anonymous.add(-1);
    const announces = !silently || connectionEvents === 'logging';
    const event = announces ? this.#ports.events.report('disconnected', client, cause.reason) : undefined;
    const isLeaving = will !== undefined || event instanceof Promise;
    this.#release(client, isLeaving && mqtt.clientIdTakeover);
    return isLeaving ? Promise.all([will, event]) : undefined;
  }

  /** Tells the registry actor who is connected. */
  restore(clients: IteratorObject<Client>): void {
    const connections = clients.flatMap((client) => (client.identity ? [connectionOf(client, client.identity)] : []));
    this.#ports.registry.tell('restore', connections.toArray());
  }

  async #check(client: Client, connect: Connect, proof: LoginProof, watch: LoginWatch): Promise<Refusal | undefined> {
    const { dialect, mqtt } = this.#context.settings;
    if (!(dialect === 'hono2' || this.#readiness.isReady || (await this.#readiness.wait()))) {
      return (await this.#ports.registry.call('outage')) ?? NOT_READY;
    }
    if (!mqtt.authenticationRequired) return this.#admitAnonymous(client);
    let refusal: Refusal | undefined;
    try {
      const admission = await this.#logIn(client, connect, proof, watch);
      refusal = isFailure(admission) ? admission : await this.#welcome(client, admission, watch.span);
    } catch (error) {
      refusal = failure('internal-error', messageOf(error));
    }
    return refusal && this.#withdraw(client, refusal);
  }

  /** For clients that log in, the registry actor keeps the adapter's limit, because it can make room. */
  #admitAnonymous(client: Client): Eventually<Failure | undefined> {
    const { settings, counters, id } = this.#context;
    const limit = connectionLimit(counters, settings.mqtt.maxConnections);
    if (!claimConnection(counters, id.index, limit)) return limitReached(limit, settings.mqtt.maxConnections);
    this.#anonymous.add(1);
    return this.#ports.events.report('connected', client);
  }

  #withdraw(client: Client, refusal: Refusal): Refusal {
    const { identity } = client;
    if (identity === undefined) return refusal;
    this.#release(client);
    client.identity = undefined;
    return { ...refusal, tenantId: identity.tenantId, deviceId: identity.deviceId };
  }

  #logIn(
    client: Client,
    { username, password }: Connect,
    { certificates, serverName }: LoginProof,
    watch: LoginWatch,
  ): Promise<Admission | Refusal> {
    const request = {
      connectionId: client.id,
      clientId: client.clientId ?? '',
      username,
      password: password?.toString(),
      certificates,
      serverName,
      address: client.transport.address,
    };
    return new Promise((resolve) => {
      const onResult = (result: LoginResult): void => {
        watch.checked(result);
        // At once, so that the registry actor's next change finds the session.
        if (!isFailure(result)) {
          const own = client.permissions.logIn(result);
          // The tenant's id as the shard has it, and not one more copy for each connection.
          client.identity = { tenantId: own.tenantId, deviceId: own.deviceId, validUntil: result.identity.validUntil };
          claimConnection(this.#context.counters, this.#context.id.index, Number.POSITIVE_INFINITY);
          this.#ports.gatewayTrackers.arrived(own);
        }
        resolve(result);
      };
      this.#ports.registry.ask(
        onResult,
        'admit',
        watch.wantsSteps ? { ...request, wantsSteps: true } : request,
        watch.span?.handle,
      );
      if (this.#abandoned.has(client)) this.abandon(client);
    });
  }

  /** Has the tenant's links attached, and announces the connection. */
  #welcome(client: Client, { tenant }: Admission, span: Span | undefined): Eventually<Failure | undefined> {
    const { networks, events } = this.#ports;
    const needsLinks = this.#context.settings.dialect === 'hono1' && tenant.networkType === 'amqp';
    return andThen(
      needsLinks ? networks.attachTenant(tenant.id) : undefined,
      (unattached) => unattached ?? andThen(events.report('connected', client, undefined, span), asOutage),
    );
  }

  #release(client: Client, isLeaving = false): void {
    releaseConnection(this.#context.counters, this.#context.id.index);
    if (client.identity !== undefined)
      this.#ports.registry.tell('release', connectionOf(client, client.identity), isLeaving);
  }
}

/** Whose share a waiting login takes. Nothing is proven yet, and the logins that name no tenant have one share. */
function claimedTenant({ username = '' }: Connect, { issuer }: LoginProof): string {
  return issuer ?? (username.includes('@') ? username.slice(username.indexOf('@') + 1) : '');
}

/** If the registry has not said who the client is, as in an outage, an operator can only go by its username. */
function withClaim(refusal: Refusal, { username = '', password }: Connect, singleTenant: boolean): Refusal {
  const at = singleTenant ? username.length : username.indexOf('@');
  const isUnchecked = refusal.tenantId === undefined && (isOutage(refusal) || refusal.reason === 'tenant-unknown');
  // Without a password, the username may be the secret.
  if (!isUnchecked || at < 1 || !password?.length) return refusal;
  const [name, tenant] = [username.slice(0, at), username.slice(at + 1)];
  const authId = refusal.authId ?? shownName(name);
  // What follows a hidden part may be the rest of a password.
  return { ...refusal, authId, claimedTenant: tenant && authId === name ? shownName(tenant) : undefined };
}

function asOutage(refusal: Failure | undefined): Failure | undefined {
  return refusal && { ...refusal, status: 503 };
}

function refusedWith(proof: LoginProof, refusal: Refusal): Refusal {
  if (isClientError(refusal)) proof.refused?.();
  const [leaf] = proof.certificates;
  return leaf ? { ...refusal, subject: parseCertificate(leaf)?.subject } : refusal;
}

function connectionOf({ id, clientId = '' }: Client, { tenantId, deviceId }: Identity): AdmittedConnection {
  return { connectionId: id, tenantId, deviceId, clientId };
}
