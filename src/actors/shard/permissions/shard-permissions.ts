import type { RegistryApi, RegistryChange } from '../../../mailboxes/registry.ts';
import type { BatchChannel } from '../../../runtime/batch-channel.ts';
import { monotonicNow } from '../../../util/clock.ts';
import type { Shares } from '../../../util/shares.ts';
import type { ShardTraces } from '../inspection/live-trace/live-traces.ts';
import type { ClientPermissions } from './client-permissions.ts';
import { DevicePermission } from './device-permission.ts';
import type { Grace } from './grace.ts';
import { TenantAnswer } from './tenant-answer.ts';

/** The answers that a shard's clients hold, by tenant and device, so that a change costs only what it touches. */
export class ShardPermissions {
  readonly registry: BatchChannel<RegistryApi>;
  readonly grace: Grace;
  /** In bytes, for what clients keep beyond a plain device's needs. */
  readonly memory: Shares;
  traces: ShardTraces | undefined = undefined;
  readonly #tenants = new Map<string, TenantAnswer>();

  constructor(registry: BatchChannel<RegistryApi>, grace: Grace, memory: Shares) {
    this.registry = registry;
    this.grace = grace;
    this.memory = memory;
  }

  hold(client: ClientPermissions, tenantId: string, deviceId: string, gatewayId: string | undefined): DevicePermission {
    const tenant = this.#tenants.getOrInsertComputed(tenantId, () => new TenantAnswer(tenantId, this));
    const permission = new DevicePermission(client, tenant, deviceId, gatewayId);
    tenant.add(permission);
    return permission;
  }

  drop(permission: DevicePermission): void {
    const { tenant } = permission;
    permission.isHeld = false;
    permission.forget();
    tenant.remove(permission);
    if (tenant.isHeld) return;
    tenant.forget();
    this.#tenants.delete(tenant.id);
  }

  apply({ subject, tenantId, deviceIds, close }: RegistryChange): void {
    const tenant = this.#tenants.get(tenantId);
    if (tenant === undefined) return;
    if (subject === 'tenant') tenant.forget();
    if (subject === 'tenant' && close === undefined) {
      // At once, because until it is answered a failing registry would leave all its devices without grace.
      void tenant.renew();
      return;
    }
    for (const permission of tenant.permissions(deviceIds)) {
      const { client } = permission;
      if (subject !== 'credentials') permission.forget();
      if (permission !== client.own) continue;
      if (close !== undefined) client.connection.close(close, true);
      else if (subject === 'device') client.forgetOthers();
      else {
        client.credentials?.forget();
        void client.credentials?.renew();
      }
    }
  }

  /** Makes the tenant's routes be built again. */
  rebuildRoutes(tenantId: string): void {
    const tenant = this.#tenants.get(tenantId);
    if (tenant !== undefined) tenant.version++;
  }

  /** For new meters. */
  expireTenants(): void {
    for (const tenant of this.#tenants.values()) tenant.expire();
  }

  /** For changes that may have been missed. If some were for certain, silent clients are checked too, a few at a time. */
  expireAll(isCertain = false): void {
    const now = monotonicNow();
    for (const tenant of this.#tenants.values()) {
      tenant.expire();
      for (const permission of tenant.permissions()) {
        const { client } = permission;
        permission.expire();
        client.credentials?.expire();
        if (isCertain && permission === client.own) this.grace.retryLater(client, now);
      }
    }
  }
}
