export const DEFAULT_TENANT = 'DEFAULT_TENANT';

const MAX_LENGTH = 256;

/** Separators and wildcards of routers and brokers, control characters, and relative path segments. */
const ADDRESS_SYNTAX = /[/\\#+*>?\p{Cc}\p{Cs}]|::|^\.\.?$/u;

/** A tenant id becomes part of AMQP addresses, where it must not be able to name another one. */
export function isUsableTenantId(tenantId: string): boolean {
  return tenantId.length > 0 && tenantId.length <= MAX_LENGTH && !ADDRESS_SYNTAX.test(tenantId);
}
