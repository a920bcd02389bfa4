export const TENANT_NOTIFICATIONS = 'notification/registry-tenant';
export const DEVICE_NOTIFICATIONS = 'notification/registry-device';
export const NOTIFICATION_ADDRESSES = [TENANT_NOTIFICATIONS, DEVICE_NOTIFICATIONS];

/** The first level of an address. */
export function endpointIn(address: string): string {
  return address.slice(0, endOfLevel(address, 0));
}

/** In each of Hono's addresses that has a tenant, it is the second level. */
export function tenantIn(address: string): string {
  const start = endOfLevel(address, 0) + 1;
  return address.slice(start, endOfLevel(address, start));
}

/** The Kafka topic for `telemetry/T`, `event/T` or `command_response/T`. */
export function kafkaTopicOf(address: string): string {
  return `hono.${address.replace('/', '.')}`;
}

function endOfLevel(address: string, start: number): number {
  const slash = address.indexOf('/', start);
  return slash < 0 ? address.length : slash;
}
