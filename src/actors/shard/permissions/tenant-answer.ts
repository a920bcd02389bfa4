import { isDeepStrictEqual } from 'node:util';
import { type Failure, failure } from '../../../hono/failure.ts';
import type { Tenant } from '../../../hono/model.ts';
import type { Renewal } from '../../../mailboxes/registry.ts';
import type { Span } from '../../../tracing/span.ts';
import type { DevicePermission } from './device-permission.ts';
import type { Grace } from './grace.ts';
import { HeldAnswer, type Renewals } from './held-answer.ts';
import type { ShardPermissions } from './shard-permissions.ts';

const CA_REMOVED = failure('credentials-withdrawn', "the tenant no longer trusts the certificate's CA");

/** A tenant as one shard knows it, with the index of its devices there. */
export class TenantAnswer extends HeldAnswer<Tenant, Tenant> {
  readonly id: string;
  readonly shard: ShardPermissions;
  readonly deviceRenewals: Renewals = { count: 0 };
  /** Apart from its devices', so that it never waits for them. */
  protected readonly renewals: Renewals = { count: 0 };
  /** For each device, the head of a list: any number of connections may act for it. */
  readonly #devices = new Map<string, DevicePermission>();
  #anchors: readonly string[] = [];

  constructor(id: string, shard: ShardPermissions) {
    super();
    this.id = id;
    this.shard = shard;
  }

  get isHeld(): boolean {
    return this.#devices.size > 0;
  }

  add(permission: DevicePermission): void {
    const next = this.#devices.get(permission.deviceId);
    permission.next = next;
    if (next !== undefined) next.previous = permission;
    this.#devices.set(permission.deviceId, permission);
  }

  remove(permission: DevicePermission): void {
    const { deviceId, previous, next } = permission;
    if (next !== undefined) next.previous = previous;
    if (previous !== undefined) previous.next = next;
    else if (next !== undefined) this.#devices.set(deviceId, next);
    else this.#devices.delete(deviceId);
    permission.previous = permission.next = undefined;
  }

  /** Those for some devices, or for all. It is a copy, so they may be removed meanwhile. */
  permissions(deviceIds?: readonly string[]): DevicePermission[] {
    const found: DevicePermission[] = [];
    for (const head of deviceIds?.map((id) => this.#devices.get(id)) ?? this.#devices.values()) {
      for (let permission = head; permission; permission = permission.next) found.push(permission);
    }
    return found;
  }

  override accept(tenant: Tenant): void {
    super.accept(tenant);
    const lostAnAnchor = this.#anchors.some((anchor) => !tenant.anchors.includes(anchor));
    this.#anchors = tenant.anchors;
    if (!lostAnAnchor) return;
    for (const { client } of this.permissions()) {
      const anchor = client.credentials?.used.anchor;
      if (anchor !== undefined && !tenant.anchors.includes(anchor)) client.connection.close(CA_REMOVED);
    }
  }

  protected get grace(): Grace {
    return this.shard.grace;
  }

  protected ask(onResult: (result: Tenant | Failure) => void, renewal: Renewal | undefined, span?: Span): void {
    const { registry, traces } = this.shard;
    registry.ask(traces?.tenantLookup(this.id, onResult) ?? onResult, 'tenant', this.id, renewal, span?.handle);
  }

  protected extract(tenant: Tenant, previous: Tenant | undefined): Tenant {
    // Routes are built from the rest, and need not be built again for these two.
    const renewed = { expiresAt: tenant.expiresAt, meter: tenant.meter };
    return previous && isDeepStrictEqual({ ...previous, ...renewed }, tenant)
      ? Object.assign(previous, renewed)
      : tenant;
  }
}
