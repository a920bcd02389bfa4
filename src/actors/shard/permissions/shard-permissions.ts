import { failure } from '../../../hono/failure.ts';
import type { Tenant } from '../../../hono/model.ts';
import type { RegistryChange } from '../../../mailboxes/registry.ts';
import { monotonicNow } from '../../../util/clock.ts';
import type { Shares } from '../../../util/shares.ts';
import { CrlChecks } from './crl-checks.ts';
import { DevicePermission, type PermissionHolder } from './device-permission.ts';
import type { Grace } from './grace.ts';
import { type AnswerSource, type LookupObserver, TenantAnswer } from './tenant-answer.ts';

const CA_REMOVED = failure('credentials-withdrawn', "the tenant no longer trusts the certificate's CA");

export interface PermissionObserver extends LookupObserver {
  /** Its client has left, or no longer acts for the device. */
  dropped(permission: DevicePermission): void;
}

interface TenantEntry {
  readonly tenant: TenantAnswer;
  /** For each device, the head of a list: any number of connections may act for it. */
  readonly devices: Map<string, DevicePermission>;
}

/** The answers that a shard's clients hold, by tenant and device, so that a change costs only what it touches. */
export class ShardPermissions implements AnswerSource {
  readonly registry: AnswerSource['registry'];
  readonly grace: Grace;
  readonly observer: PermissionObserver;
  /** In bytes, for what clients keep beyond a plain device's needs. */
  readonly memory: Shares;
  readonly crlChecks: CrlChecks;
  readonly #tenants = new Map<string, TenantEntry>();

  constructor(registry: AnswerSource['registry'], grace: Grace, observer: PermissionObserver, memory: Shares) {
    this.registry = registry;
    this.grace = grace;
    this.observer = observer;
    this.memory = memory;
    this.crlChecks = new CrlChecks(registry);
  }

  hold(client: PermissionHolder, tenantId: string, deviceId: string, gatewayId: string | undefined): DevicePermission {
    const create = (): TenantEntry => ({ tenant: new TenantAnswer(tenantId, this), devices: new Map() });
    const { tenant, devices } = this.#tenants.getOrInsertComputed(tenantId, create);
    const permission = new DevicePermission(client, tenant, deviceId, gatewayId);
    permission.next = devices.get(deviceId);
    if (permission.next !== undefined) permission.next.previous = permission;
    devices.set(deviceId, permission);
    return permission;
  }

  drop(permission: DevicePermission): void {
    const { tenant, deviceId, previous, next } = permission;
    const { devices } = this.#tenants.get(tenant.id) as TenantEntry;
    this.observer.dropped(permission);
    if (permission === permission.client.own) this.crlChecks.remove(tenant.id, permission.client);
    permission.isHeld = false;
    permission.previous = permission.next = undefined;
    permission.forget();
    if (next !== undefined) next.previous = previous;
    if (previous !== undefined) previous.next = next;
    else if (next !== undefined) devices.set(deviceId, next);
    else devices.delete(deviceId);
    if (devices.size > 0) return;
    tenant.isHeld = false;
    tenant.forget();
    this.#tenants.delete(tenant.id);
  }

  anchorRemoved({ id, anchors }: Tenant): void {
    for (const { client } of this.of(id)) {
      const anchor = client.credentials?.used.anchor;
      if (anchor !== undefined && !anchors.includes(anchor)) client.connection.close(CA_REMOVED);
    }
  }

  crlAdded({ id }: Tenant): void {
    for (const { client } of this.of(id)) this.crlChecks.add(id, client);
  }

  apply({ subject, tenantId, deviceIds, close }: RegistryChange): void {
    const tenant = this.#tenants.get(tenantId)?.tenant;
    if (tenant === undefined) return;
    if (subject === 'tenant') tenant.forget();
    if (subject === 'tenant' && close === undefined) {
      // At once, because until it is answered a failing registry would leave all its devices without grace.
      void tenant.renew();
      return;
    }
    for (const permission of this.of(tenantId, deviceIds)) {
      const { client } = permission;
      if (subject !== 'credentials') permission.forget();
      if (permission !== client.own) {
        if (subject !== 'credentials') void client.recheckOthers();
      } else if (close !== undefined) client.connection.close(close, true);
      else if (subject === 'device') client.forgetOthers();
      else {
        client.credentials?.forget();
        void client.credentials?.renew();
      }
    }
  }

  /** Makes the tenant's routes be built again. */
  rebuildRoutes(tenantId: string): void {
    const tenant = this.#tenants.get(tenantId)?.tenant;
    if (tenant !== undefined) tenant.version++;
  }

  /** For new meters. */
  expireTenants(): void {
    for (const { tenant } of this.#tenants.values()) tenant.expire();
  }

  /** For changes that may have been missed. If some were for certain, silent clients are checked too, a few at a time. */
  expireAll(isCertain = false): void {
    const now = monotonicNow();
    for (const { tenant } of this.#tenants.values()) {
      tenant.expire();
      for (const permission of this.of(tenant.id)) {
        const { client } = permission;
        permission.expire();
        client.credentials?.expire();
        if (isCertain && permission === client.own) this.grace.retryLater(client, now);
      }
    }
  }

  /** Those for some devices, or for all. It is a copy, so they may be dropped meanwhile. */
  of(tenantId: string, deviceIds?: readonly string[]): DevicePermission[] {
    const devices = this.#tenants.get(tenantId)?.devices;
    const found: DevicePermission[] = [];
    for (const head of deviceIds?.map((id) => devices?.get(id)) ?? devices?.values() ?? []) {
      for (let permission = head; permission; permission = permission.next) found.push(permission);
    }
    return found;
  }
}
