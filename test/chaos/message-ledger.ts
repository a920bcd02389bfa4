import { Violations } from './violations.ts';

/**
 * Hears from the devices what was acknowledged and from the network what it stored, and nothing from the adapter.
 * A payload is `<device> <connection> <number>`; a retry has the same number on a new connection.
 */
export class MessageLedger extends Violations {
  totals = { acknowledged: 0, duplicates: 0, connections: 0 };
  #promises;
  #devices = new Map();
  #connections = [];
  #postponed = [];

  /**
   * `promises` says how the network differs from a router. With `readsLater`, a message may be read after its PUBACK.
   * With `ordersByDevice`, only the messages of one device id keep their order.
   */
  constructor(promises) {
    super();
    this.#promises = promises;
  }

  /** Returns the number of the new connection. */
  connected(device) {
    this.totals.connections++;
    const numbers = this.#devices.getOrInsert(device.name, { stored: new Set(), acknowledged: [] });
    const connection = { device, numbers, arrivals: new Map(), messageIds: new Map(), lastArrival: new Map() };
    return this.#connections.push(connection) - 1;
  }

  /** A message with a `messageId` may come again under that id, from the adapter or from a broker. */
  stored(address, deviceId, payload, messageId) {
    const [name, connectionNumber, text] = payload.split(' ');
    const [connection, number] = [this.#connections[connectionNumber], Number(text)];
    const expected = connection?.device.message(number);
    if (connection?.device.name !== name || expected.address !== address || expected.deviceId !== deviceId) {
      return this.violated('under another identity', `"${payload}" from ${deviceId} on ${address}`);
    }
    const { numbers, arrivals, messageIds } = connection;
    if (numbers.stored.has(number)) this.totals.duplicates++;
    numbers.stored.add(number);
    if (!arrivals.has(number)) {
      arrivals.set(number, arrivals.size);
      messageIds.set(number, messageId);
    } else if (messageId === undefined || messageId !== messageIds.get(number))
      this.violated('sent once and stored twice', payload);
  }

  acknowledged(connectionNumber, number) {
    this.totals.acknowledged++;
    if (this.#promises.readsLater) this.#postponed.push(connectionNumber, number);
    else this.#check(connectionNumber, number);
  }

  #check(connectionNumber, number) {
    const { device, numbers, arrivals, lastArrival } = this.#connections[connectionNumber];
    const { address, deviceId } = device.message(number);
    const lane = this.#promises.ordersByDevice ? `${address}/${deviceId}` : address;
    const arrival = arrivals.get(number);
    const example = `${device.name} ${connectionNumber} ${number}`;
    numbers.acknowledged.push(number);
    if (arrival === undefined) return this.violated('acknowledged before it was accepted', example);
    if (arrival < lastArrival.get(lane)) this.violated('out of order', example);
    lastArrival.set(lane, arrival);
  }

  /** The checks that need the run to be over. */
  close() {
    for (let at = 0; at < this.#postponed.length; at += 2) this.#check(this.#postponed[at], this.#postponed[at + 1]);
    for (const [name, { stored, acknowledged }] of this.#devices) {
      for (const number of acknowledged) if (!stored.has(number)) this.violated('lost', `${name} ${number}`);
    }
  }
}
