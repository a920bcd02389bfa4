import rhea from 'rhea';

const [TENANTS, DEVICES] = ['notification/registry-tenant', 'notification/registry-device'];

/** Sends the registry's change notifications through the broker, strictly in order. */
export class Notifier {
  #broker;
  #unsent = [];

  constructor(broker) {
    this.#broker = broker;
    broker.server.container.on('sendable', () => this.#flush());
  }

  get isHeard() {
    return [TENANTS, DEVICES].every((address) => this.#broker.consumers(address).length > 0);
  }

  get isIdle() {
    return this.#unsent.length === 0;
  }

  tenantChanged(tenantId, change) {
    this.#send(TENANTS, 'tenant-change-v1', tenantId, { change, enabled: true, 'invalidate-cache-on-update': true });
  }

  deviceChanged(tenantId, deviceId, change, enabled = true) {
    this.#send(DEVICES, 'device-change-v1', tenantId, { 'device-id': deviceId, change, enabled });
  }

  credentialsChanged(tenantId, deviceId) {
    this.#send(DEVICES, 'credentials-change-v1', tenantId, { 'device-id': deviceId });
  }

  #send(address, type, tenantId, fields) {
    const origin = { source: 'device-registry', 'creation-time': new Date().toISOString() };
    const json = JSON.stringify({ type, ...origin, 'tenant-id': tenantId, ...fields });
    // With others waiting, the next credit sends it.
    if (this.#unsent.push({ address, json }) === 1) this.#flush();
  }

  #flush() {
    if (this.isIdle) return;
    const links = new Map(this.#broker.consumers('notification/').map((link) => [link.address, link]));
    while (links.get(this.#unsent[0]?.address)?.sendable()) {
      const { address, json } = this.#unsent.shift();
      links.get(address).send({ content_type: 'application/json', body: rhea.message.data_section(Buffer.from(json)) });
    }
  }
}
