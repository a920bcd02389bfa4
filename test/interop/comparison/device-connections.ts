/** One tenant's Device Connection service, as Hono 1.2 has it. The function answers a request of the fake registry. */
export function deviceConnections(instances) {
  const lastGateways = new Map();
  const operations = {
    'set-last-gw': ({ device_id, gateway_id }) => lastGateways.set(device_id, gateway_id) && { status: 204 },
    'set-cmd-handling-adapter-instance': ({ device_id, adapter_instance_id }) =>
      instances.set(device_id, adapter_instance_id) && { status: 204 },
    'remove-cmd-handling-adapter-instance': ({ device_id, adapter_instance_id }) => ({
      status: instances.get(device_id) === adapter_instance_id && instances.delete(device_id) ? 204 : 404,
    }),
    'get-cmd-handling-adapter-instances'({ device_id }, { 'gateway-ids': gateways }) {
      const last = gateways.filter((id) => id === lastGateways.get(device_id));
      const ids = [[device_id], last, gateways]
        .map((some) => some.filter((id) => instances.has(id)))
        .find((some) => some.length > 0);
      const entries = ids?.map((id) => ({ 'device-id': id, 'adapter-instance-id': instances.get(id) }));
      return entries ? { status: 200, body: { 'adapter-instances': entries } } : { status: 404 };
    },
  };
  return ({ subject, properties, body }) => operations[subject]?.(properties, body) ?? { status: 400 };
}
