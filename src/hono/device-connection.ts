interface EntriesRequest {
  readonly subject: string;
  readonly properties: { readonly device_id: string };
  readonly body: { readonly 'gateway-ids': readonly string[] };
}

/** Asks the Device Connection service at which instances a device or its gateways are subscribed. */
export function entriesRequest(deviceId: string, gatewayIds: readonly string[]): EntriesRequest {
  const body = { 'gateway-ids': gatewayIds };
  return { subject: 'get-cmd-handling-adapter-instances', properties: { device_id: deviceId }, body };
}
