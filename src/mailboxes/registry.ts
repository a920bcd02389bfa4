import type { Failure } from '../hono/failure.ts';
import type { Assertion, DeviceRef, Identity, Tenant } from '../hono/model.ts';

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
}

export interface Admission {
  readonly identity: Identity;
  readonly tenant: Tenant;
  readonly assertion: Assertion;
}

/** The status decides the CONNACK. The tenant is named only if the registry knows it, as it becomes a metric label. */
export interface Refusal extends Failure {
  readonly tenantId?: string;
  /** The device if known, else the auth-id that was tried. */
  readonly deviceId?: string;
}

/** An admitted connection, which counts against its tenant's limits until it is released. */
export interface AdmittedConnection {
  readonly connectionId: number;
  readonly tenantId: string;
  readonly deviceId: string;
  readonly clientId: string;
}

/** What the registry actor does for the other actors. */
export interface RegistryApi {
  admit(request: ConnectRequest): Promise<Admission | Refusal>;
  release(connections: readonly AdmittedConnection[]): void;
  /** Tells a restarted registry actor who is still connected. */
  restore(connections: readonly AdmittedConnection[]): void;
  /** A disabled tenant is an answer, not a failure. */
  tenant(tenantId: string): Promise<Tenant | Failure>;
  assertion(device: DeviceRef): Promise<Assertion | Failure>;
  /** A change notification that came over Kafka, as JSON text. */
  notify(notification: string): void;
}

/** Registry data that has changed: one device's, or a whole tenant's. */
export interface RegistryChange {
  readonly tenantId: string;
  readonly deviceId: string | undefined;
  /** If set, the clients concerned are closed with this reason. */
  readonly close: Failure | undefined;
}

/** What the registry actor tells the shards and the command actor. */
export interface RegistryListener {
  changed(change: RegistryChange): void;
  /** The tenant's idle timeout has passed: forget its metrics. */
  tenantIdle(tenantId: string): void;
  /** A newer connection has the same tenant, device and client id. Only shards are told. */
  takenOver(connectionId: number): void;
}
