import { type Failure, failure } from './failure.ts';
import type { Tenant } from './model.ts';

/** Why the tenant's devices may not use this adapter, if they may not. */
export function tenantRefusal({
  enabled,
  adapterEnabled,
}: Pick<Tenant, 'enabled' | 'adapterEnabled'>): Failure | undefined {
  if (!enabled) return failure('tenant-disabled', 'the tenant is disabled');
  return adapterEnabled ? undefined : failure('adapter-disabled', 'MQTT is not enabled for the tenant');
}
