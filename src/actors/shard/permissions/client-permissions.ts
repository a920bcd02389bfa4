import { setTimeout as sleep } from 'node:timers/promises';
import { type Failure, failure, isFailure, type Reason } from '../../../hono/failure.ts';
import { deviceKey } from '../../../hono/identity.ts';
import type { DeviceId, DeviceRef, Registration, Tenant, TopicRule } from '../../../hono/model.ts';
import { tenantRefusal } from '../../../hono/permission.ts';
import { NO_RULES } from '../../../hono/topic-rules.ts';
import { type SamplingPriority, samplingPriority } from '../../../hono/trace-context.ts';
import type { Admission } from '../../../mailboxes/registry.ts';
import type { Span } from '../../../tracing/span.ts';
import { monotonicNow } from '../../../util/clock.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import { CredentialsAnswer } from './credentials-answer.ts';
import type { ClientConnection, DevicePermission, PermissionHolder } from './device-permission.ts';
import type { ShardPermissions } from './shard-permissions.ts';

/** A connection may always keep so many other devices, which is more than it can be waiting for at once. */
const FREE_DEVICES = 256;
/** What each further one is charged to its tenant's share of memory, with its routes. */
const DEVICE_BYTES = 2048;
const RECHECK_DELAY_MS = 500;

/** What a notification would have closed the client for. */
const DROPPED: readonly Reason[] = ['device-unknown', 'tenant-unknown', 'tenant-disabled'];
const ABOUT_DEVICE: readonly Reason[] = ['device-unknown', 'gateway-not-authorized'];

export const ENDED = failure('connection-lost', 'the connection has ended');

export interface Authorized {
  readonly permission: DevicePermission;
  readonly revision: number;
  readonly tenant: Tenant;
  readonly registration: Registration;
}

/** The tenant is named if the registry knows it. */
export interface Denied extends Failure {
  readonly tenant?: Tenant | undefined;
  /** The device at fault, if that is not the client itself. */
  readonly actedFor?: DeviceId | undefined;
}

/** What one client may do. The registry's answers are kept here, so memory follows the fleet. */
export class ClientPermissions implements PermissionHolder {
  readonly connection: ClientConnection;
  credentials: CredentialsAnswer | undefined = undefined;
  own: DevicePermission | undefined = undefined;
  readonly #shard: ShardPermissions;
  /** Oldest first. */
  #others: Map<string, DevicePermission> | undefined = undefined;
  #charged: Set<DevicePermission> | undefined = undefined;
  #released = false;
  #recheck: 'idle' | 'running' | 'again' = 'idle';

  constructor(connection: ClientConnection, shard: ShardPermissions) {
    this.connection = connection;
    this.#shard = shard;
  }

  /** How many devices it holds answers for, besides its own. */
  get otherDevices(): number {
    return this.#others?.size ?? 0;
  }

  others(): IteratorObject<DevicePermission> {
    return this.#others?.values() ?? [].values();
  }

  /** Takes the answers that the CONNECT was decided on. */
  logIn(admission: Admission): DevicePermission {
    const { identity, tenant, assertion } = admission;
    const own = this.#shard.hold(this, identity.tenantId, identity.deviceId, undefined);
    if (tenant.expiresAt === 0 || tenant.expiresAt > own.tenant.expiresAt) own.tenant.accept(tenant);
    own.accept(assertion);
    this.own = own;
    this.credentials = new CredentialsAnswer(own, admission);
    // The login may have gone by a cached answer from before the tenant's newest CRL.
    if (tenant.crlVersion !== own.tenant.crlVersion) this.#shard.crlChecks.add(tenant.id, this);
    return own;
  }

  /**
   * May this client act for this device now? Every PUBLISH, SUBSCRIBE and command is decided here. `device` must come
   * from `actingFor`, which keeps a client within its tenant.
   */
  authorize(device: DeviceRef, span?: Span): Eventually<Authorized | Denied> {
    if (this.#released) return ENDED;
    const permission = this.#permissionFor(device);
    // The tenant comes first, so that an invented name never gets links of its own.
    const decision = andThen(permission.tenant.check(monotonicNow(), span), (unknown) => {
      const tenant = permission.tenant.value;
      span?.decide(this.samplingPriority(tenant));
      const refusal = unknown ?? (tenant && tenantRefusal(tenant));
      return refusal ?? this.#checkDevice(permission, span);
    });
    return andThen(decision, (refusal) => this.#conclude(permission, refusal) ?? this.authorize(device, span));
  }

  /** However old they are. Undefined while a change of the tenant is being looked up. An anonymous client has none. */
  get knownTopicRules(): readonly TopicRule[] | undefined {
    return this.own === undefined ? NO_RULES : this.own.tenant.value?.topicRules;
  }

  /** As they are now. They permit nothing: the device that a rule names still needs `authorize`. */
  topicRules(span?: Span): Eventually<readonly TopicRule[] | Failure> {
    if (this.#released) return ENDED;
    const check = this.own?.tenant.check(monotonicNow(), span);
    return andThen(check, (unknown) => unknown ?? this.knownTopicRules ?? this.topicRules(span));
  }

  /** Closes the client, even a silent one, if the registry has dropped it. */
  async retry(): Promise<void> {
    const decision = this.own && (await this.authorize(this.own));
    if (isFailure(decision) && DROPPED.includes(decision.reason)) this.connection.close(decision, true);
  }

  samplingPriority(tenant = this.own?.tenant.value): SamplingPriority {
    return samplingPriority(tenant, this.credentials?.used.authId);
  }

  forgetOthers(): void {
    for (const permission of this.#others?.values() ?? []) permission.forget();
    if (this.otherDevices > 0) void this.recheckOthers();
  }

  /** One at a time, since no message waits for them. A device that is refused is dropped. */
  async recheckOthers(): Promise<void> {
    const isRunning = this.#recheck !== 'idle';
    this.#recheck = 'again';
    if (isRunning) return;
    while (this.#recheck === 'again') {
      // Changes that come together need one look, and a device that is sending asks by itself meanwhile.
      await sleep(RECHECK_DELAY_MS, undefined, { ref: false });
      this.#recheck = 'running' as 'running' | 'again';
      for (const permission of [...this.others()]) {
        if (permission.isHeld && permission.value === undefined) await this.authorize(permission);
      }
    }
    this.#recheck = 'idle';
  }

  /** From its tenant's share. Anonymous clients can name any tenant, so they have one share together. */
  takeMemory(bytes: number): boolean {
    return this.#shard.memory.take(this.own?.tenantId ?? '', bytes);
  }

  giveBackMemory(bytes: number): void {
    this.#shard.memory.giveBack(this.own?.tenantId ?? '', bytes);
  }

  release(): void {
    if (this.#released) return;
    this.#released = true;
    this.credentials?.forget();
    if (this.own !== undefined) this.#shard.drop(this.own);
    for (const permission of this.#others?.values() ?? []) this.#drop(permission);
  }

  #checkDevice(permission: DevicePermission, span: Span | undefined): Eventually<Failure | undefined> {
    if (!permission.isHeld) return undefined;
    const now = monotonicNow();
    const [credentials, assertion] = [this.credentials?.check(now, span), permission.check(now, span)];
    const [first, second] = permission === this.own ? [assertion, credentials] : [credentials, assertion];
    return andThen(first, (refusal) => refusal ?? second);
  }

  /** Undefined if a change has overtaken one of the answers while another was awaited. */
  #conclude(permission: DevicePermission, refusal: Failure | undefined): Authorized | Denied | undefined {
    const [tenant, registration] = [permission.tenant.value, permission.value];
    const denial = refusal ?? (tenant && tenantRefusal(tenant));
    if (denial !== undefined) {
      if (permission !== this.own && registration === undefined) this.#drop(permission);
      if (permission === this.own || !ABOUT_DEVICE.includes(denial.reason)) return { ...denial, tenant };
      return { ...denial, tenant, actedFor: { tenantId: permission.tenantId, deviceId: permission.deviceId } };
    }
    const hasCredentials = this.credentials === undefined || this.credentials.value === true;
    if (!permission.isHeld || !tenant || !registration || !hasCredentials) return undefined;
    return { permission, revision: permission.revision, tenant, registration };
  }

  #permissionFor(device: DeviceRef): DevicePermission {
    const { tenantId, deviceId, gatewayId } = device;
    if (this.own?.deviceId === deviceId) return this.own;
    const key = deviceKey(device);
    this.#others ??= new Map();
    const known = this.#others.get(key);
    if (known !== undefined) return known;
    const permission = this.#shard.hold(this, tenantId, deviceId, gatewayId);
    if (this.#others.size - (this.#charged?.size ?? 0) >= FREE_DEVICES) this.#makeRoom(permission, this.#others);
    this.#others.set(key, permission);
    return permission;
  }

  #makeRoom(newest: DevicePermission, others: Map<string, DevicePermission>): void {
    if (this.takeMemory(DEVICE_BYTES)) {
      this.#charged ??= new Set();
      this.#charged.add(newest);
      return;
    }
    // One that is still being looked up is about to be used.
    const oldest = others.values().find(({ version }) => version > 0);
    if (oldest !== undefined) this.#drop(oldest);
  }

  #drop(permission: DevicePermission): void {
    if (!permission.isHeld) return;
    this.#others?.delete(deviceKey(permission));
    if (this.#charged?.delete(permission)) this.giveBackMemory(DEVICE_BYTES);
    this.#shard.drop(permission);
  }
}
