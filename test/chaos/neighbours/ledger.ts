import { Ledger } from '../ledger.ts';

/** Also knows which commands await a response, and from when on a device is revoked. It ignores the other tenants. */
export class NeighboursLedger extends Ledger {
  #tenantIds = new Set();
  #requests = new Map();
  #revoked = new Map();
  #excused = new Set();

  connected(device) {
    this.#tenantIds.add(device.tenantId);
    return super.connected(device);
  }

  /** The device is about to be revoked, so nothing is owed to it any more. */
  excuse(device) {
    this.#excused.add(device);
  }

  /** The adapter has the notification. What was sent before now may still be served, and nothing later. */
  revoked(device, deviceId, how) {
    const firstConnection = this.totals.connections;
    this.#revoked.set(device.name, { device, deviceId, how, firstConnection, firstNumber: device.nextNumber });
  }

  stored(address, deviceId, payload, messageId) {
    if (!this.#tenantIds.has(address.split('/')[1])) return;
    super.stored(address, deviceId, payload, messageId);
    const [name, connection, number] = payload.split(' ');
    const revoked = this.#revoked.get(name);
    if (revoked?.deviceId !== deviceId) return;
    if (Number(number) >= revoked.firstNumber || Number(connection) >= revoked.firstConnection) {
      this.violated('a revoked device published', `${revoked.how}: ${payload}`);
    }
  }

  commandSent(device, { deviceId, replyTo }) {
    const number = super.commandSent(device, { deviceId, replyTo });
    this.#requests.set(number, { device, deviceId, revoked: this.#revoked.get(device.name) });
    return number;
  }

  commandDelivered(number, device, deviceId) {
    super.commandDelivered(number, device, deviceId);
    const { revoked } = this.#requests.get(number) ?? {};
    if (revoked) this.violated('a revoked device got a command', `${revoked.how}: ${number} at ${device.name}`);
  }

  commandSettled(number, outcome) {
    super.commandSettled(number, outcome);
    const request = Object.assign(this.#requests.get(number), { outcome });
    if (outcome !== 'accepted' && !this.#excused.has(request.device)) {
      this.violated('a command was not delivered', `${number} for ${request.deviceId}: ${outcome}`);
    }
  }

  responseStored(response) {
    if (!this.#tenantIds.has(response.address.split('/')[1])) return;
    super.responseStored(response);
    const request = this.#requests.get(Number(response.payload));
    if (request) request.answered = true;
  }

  isSettled(number) {
    return this.#requests.get(number).outcome !== undefined;
  }

  isAnswered(number) {
    return this.#requests.get(number).answered === true;
  }

  /** The accepted commands that still await their response. */
  get unanswered() {
    const isOwed = ({ device, outcome, answered }) => outcome === 'accepted' && !answered && !this.#excused.has(device);
    return [...this.#requests].filter(([, request]) => isOwed(request));
  }

  violationCounts() {
    return new Map(Array.from(this.violations, ([rule, { count }]) => [rule, count]));
  }

  close() {
    for (const [number, { deviceId }] of this.unanswered) {
      this.violated('a command was not answered', `${number} for ${deviceId}`);
    }
    return super.close();
  }
}
