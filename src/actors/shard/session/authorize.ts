import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import type { Assertion, DeviceRef, Tenant } from '../../../hono/model.ts';
import { tenantRefusal } from '../../../hono/permission.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import type { RegistryPort } from './ports.ts';

export interface Authorized {
  readonly tenant: Tenant;
  readonly assertion: Assertion;
}

/** The tenant is named if the registry knows it. */
export interface Denied extends Failure {
  readonly tenant?: Tenant;
}

/** Whether the device, through its gateway if it has one, may use this adapter now. */
export function authorize(registry: RegistryPort, device: DeviceRef): Eventually<Authorized | Denied> {
  // The tenant comes first, so that an invented name never gets links of its own.
  return andThen(registry.tenant(device.tenantId), (tenant): Eventually<Authorized | Denied> => {
    if (isFailure(tenant)) return tenant;
    // The registry also answers to a tenant's alias, but only the real id names its devices.
    if (tenant.id !== device.tenantId) return failure('tenant-unknown', 'no tenant has this id');
    const disabled = tenantRefusal(tenant);
    if (disabled !== undefined) return { ...disabled, tenant };
    return andThen(registry.assertion(device), (assertion) =>
      isFailure(assertion) ? { ...assertion, tenant } : { tenant, assertion },
    );
  });
}
