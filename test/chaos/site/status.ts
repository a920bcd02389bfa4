/** Says of each device how its status differs from what it knows itself. Its address tells one connection from another. */
export async function statusDifferences(api, devices) {
  const differences = [];
  for (const [tenantId, ofTenant] of Map.groupBy(devices, (device) => device.tenantId)) {
    const statuses = new Map((await api.list(`status/${tenantId}`)).map((status) => [status['device-id'], status]));
    for (const { id, name, address } of ofTenant) {
      const status = statuses.get(id);
      const agrees = address
        ? status?.connected && status.address === address
        : status?.connected === false && status['last-disconnect'];
      if (!agrees) differences.push(`${name} is at ${address ?? 'no adapter'}, but has ${JSON.stringify(status)}`);
    }
  }
  return differences;
}
