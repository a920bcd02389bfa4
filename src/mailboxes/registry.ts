import { type Failure, failure } from '../hono/failure.ts';
import type { Assertion, DeviceId, DeviceRef, Expiring, Identity, Tenant } from '../hono/model.ts';
import type { SamplingPriority } from '../hono/trace-context.ts';
import type { SpanHandle } from '../tracing/span.ts';
import type { Eventually } from '../util/eventually.ts';
import type { DeviceReport, ReportApi } from './reports.ts';

export const REVOKED: Failure = failure(
  'certificate-revoked',
  'a CRL of the tenant names the certificate or its issuer',
);

/** What a CONNECT offers as proof. */
export interface ConnectRequest {
  /** Unique within the asking shard. */
  readonly connectionId: number;
  readonly clientId: string;
  readonly username: string | undefined;
  readonly password: string | undefined;
  /** DER, leaf first; empty without a client certificate. */
  readonly certificates: readonly Uint8Array[];
  readonly serverName: string | undefined;
  /** The client's, with its port. */
  readonly address: string | undefined;
  /** Set while an operator traces a device, which this client may turn out to be. */
  readonly wantsSteps?: true;
}

/** What a client logged in with. It is enough to ask whether that is still valid, and holds no secret. */
export interface UsedCredentials {
  readonly type: 'hashed-password' | 'x509-cert' | 'rpk';
  readonly authId: string;
  /** A token's issuer. */
  readonly issuer?: string;
  /** The fingerprint of the stored secret that matched. A certificate matches none. */
  readonly secret?: string;
  /** The fingerprint of the CA behind a certificate, and the certificate's dates in epoch milliseconds. */
  readonly anchor?: string;
  readonly notBefore?: number;
  readonly notAfter?: number;
  /** The certificate's SHA-256 digest, in Base64. */
  readonly digest?: string;
  /** What CRLs know the certificate and its intermediates by. */
  readonly certificateIds?: readonly string[];
}

export interface Admission {
  readonly identity: Identity;
  readonly tenant: Tenant;
  readonly assertion: Assertion;
  readonly credentials: UsedCredentials;
  readonly credentialsExpireAt: number;
}

/** The status decides the CONNACK. The tenant is named only if the registry knows it, as it becomes a metric label. */
export interface Refusal extends Failure {
  readonly tenantId?: string;
  /** The tenant in the username, if the registry has not confirmed it. */
  readonly claimedTenant?: string | undefined;
  /** Only if the registry has named the device. */
  readonly deviceId?: string;
  /** What the client tried to log in as. For a certificate that is not trusted, its subject. */
  readonly authId?: string | undefined;
  /** Of the client's certificate. */
  readonly subject?: string | undefined;
}

/** One lookup or check of a login. */
export interface LoginStep {
  readonly name: 'tenant' | 'credentials' | 'secret' | 'registration' | 'limits';
  /** By `performance.now`. It began when the one before it ended. */
  readonly endedAt: number;
  readonly failure: Failure | undefined;
}

/** A login that has a span also says what its tenant wants sampled. */
export type LoginResult = (Admission | Refusal) & {
  readonly samplingPriority?: SamplingPriority;
  readonly steps?: readonly LoginStep[];
};

/** It counts against its tenant's limits until it is released. */
export interface AdmittedConnection extends DeviceId {
  readonly connectionId: number;
  readonly clientId: string;
}

/** Given with a lookup for an answer that the caller has had before. */
export interface Renewal {
  /** Of the answer that the caller holds. The new one must last longer. */
  readonly expiresAt: number;
  /** The caller can go on without it, and would rather fail soon than wait long. */
  readonly hasFallback: boolean;
}

/** What a registry actor does for the other actors. */
export interface RegistryApi {
  admit(request: ConnectRequest, span?: SpanHandle): Promise<LoginResult>;
  /** Nobody needs this login any more, so it gets no bcrypt check. `admit` still answers, perhaps with a success. */
  abandon(connectionId: number): void;
  /** `isLeaving`: its Will or its connection event has no outcome yet. */
  release(connection: AdmittedConnection, isLeaving?: boolean): void;
  /** Says who is still connected, after the counts have been lost. */
  restore(connections: readonly AdmittedConnection[]): void;
  /** A disabled tenant is an answer, not a failure. */
  tenant(tenantId: string, renewal?: Renewal, span?: SpanHandle): Eventually<Tenant | Failure>;
  assertion(device: DeviceRef, renewal?: Renewal, span?: SpanHandle): Eventually<Assertion | Failure>;
  /** Says until when the credentials may be taken as valid, or fails with `credentials-withdrawn`. */
  credentials(
    device: DeviceId,
    clientId: string,
    used: UsedCredentials,
    renewal?: Renewal,
    span?: SpanHandle,
  ): Eventually<Expiring | Failure>;
  /** Those of the certificates that the tenant's CRLs name. */
  revoked(tenantId: string, certificateIds: readonly string[]): Promise<readonly string[] | Failure>;
  /** Why the registry cannot be asked, if it cannot. */
  outage(): Failure | undefined;
  /** Undefined if the registry takes no reports. */
  report(report: DeviceReport): Promise<ReturnType<ReportApi['devices']> | Failure> | undefined;
  /** A change notification that came over Kafka, as JSON text. */
  notify(notification: string): Promise<void>;
}

/** Registry data that has changed. */
export interface RegistryChange {
  /** `devices` is all of a tenant's. */
  readonly subject: 'tenant' | 'devices' | 'device' | 'credentials';
  readonly tenantId: string;
  /** Undefined for the whole tenant. */
  readonly deviceIds: readonly string[] | undefined;
  /** If set, the clients concerned are closed with this reason. */
  readonly close: Failure | undefined;
}

/**
 * What a registry actor tells its shards and the command actor. An answer that is older than a change always arrives
 * before that change does.
 */
export interface RegistryListener {
  changed(changes: readonly RegistryChange[]): void;
  /** A feed had a gap, so no answer can be relied on. `isCertain`: there were changes in it. */
  changesMissed(isCertain: boolean): void;
  /** The tenant's idle timeout has passed: forget its metrics. */
  tenantIdle(tenantId: string): void;
  /** Only for shards. Closes a connection, and answers when its Will and its connection event have their outcomes. */
  dismiss(connectionId: number, cause: Failure): Eventually<void>;
  /** The actor that counts tenants' usage has restarted, with new meters and no connections. */
  countsLost(): void;
  /** The shared counter `registryRoutes` may have a new value. */
  routingChanged(): void;
}
