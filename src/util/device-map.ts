/** Values by tenant and device. A lookup allocates nothing, where a joined key would have to be built and interned. */
export class DeviceMap<Value> {
  readonly #tenants = new Map<string, Map<string, Value>>();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  get(tenantId: string, deviceId: string): Value | undefined {
    return this.#tenants.get(tenantId)?.get(deviceId);
  }

  set(tenantId: string, deviceId: string, value: Value): void {
    const devices = this.#tenants.getOrInsertComputed(tenantId, () => new Map());
    if (!devices.has(deviceId)) this.#size++;
    devices.set(deviceId, value);
  }

  delete(tenantId: string, deviceId: string): void {
    const devices = this.#tenants.get(tenantId);
    if (!devices?.delete(deviceId)) return;
    this.#size--;
    if (devices.size === 0) this.#tenants.delete(tenantId);
  }

  values(): Iterable<Value> {
    return this.#tenants.values().flatMap((devices) => devices.values());
  }

  clear(): void {
    this.#tenants.clear();
    this.#size = 0;
  }
}
