const MAX_EXAMPLES = 5;

/**
 * Hears from the devices what was acknowledged and from the network what it stored, and nothing from the adapter.
 * A payload is `<device> <connection> <number>`; a retry has the same number on a new connection.
 */
export class Ledger {
  totals = { acknowledged: 0, duplicates: 0, connections: 0 };
  violations = new Map();
  #devices = new Map();
  #connections = [];
  #commands = [];
  #postponed;

  /** Kafka is read only after the run, and orders the messages of each device id by themselves. */
  constructor({ kafka }) {
    this.#postponed = kafka ? [] : undefined;
  }

  violated(rule, example) {
    const violation = this.violations.getOrInsert(rule, { count: 0, examples: [] });
    if (violation.count++ < MAX_EXAMPLES) violation.examples.push(example);
  }

  /** Returns the number of the new connection. */
  connected(device) {
    this.totals.connections++;
    const numbers = this.#devices.getOrInsert(device.name, { stored: new Set(), acknowledged: [] });
    return this.#connections.push({ device, numbers, stored: new Map(), arrivals: 0, lastArrival: new Map() }) - 1;
  }

  stored(address, deviceId, payload) {
    const [name, connectionNumber, number] = payload.split(' ');
    const connection = this.#connections[connectionNumber];
    const expected = connection?.device.message(Number(number));
    if (connection?.device.name !== name || expected.address !== address || expected.deviceId !== deviceId) {
      return this.violated('under another identity', `"${payload}" from ${deviceId} on ${address}`);
    }
    if (connection.numbers.stored.has(Number(number))) this.totals.duplicates++;
    connection.numbers.stored.add(Number(number));
    connection.stored.set(Number(number), connection.arrivals++);
  }

  acknowledged(connectionNumber, number) {
    this.totals.acknowledged++;
    if (this.#postponed) this.#postponed.push([connectionNumber, number]);
    else this.#check(connectionNumber, number);
  }

  #check(connectionNumber, number) {
    const { device, numbers, stored, lastArrival } = this.#connections[connectionNumber];
    const { address, deviceId } = device.message(number);
    const lane = this.#postponed ? `${address}/${deviceId}` : address;
    const arrival = stored.get(number);
    const example = `${device.name} ${connectionNumber} ${number}`;
    numbers.acknowledged.push(number);
    if (arrival === undefined) return this.violated('acknowledged before it was accepted', example);
    if (arrival < lastArrival.get(lane)) this.violated('out of order', example);
    lastArrival.set(lane, arrival);
    stored.delete(number);
  }

  /** Returns the number of the new command. */
  commandSent(device) {
    return this.#commands.push({ device, deliveries: 0, outcomes: [] }) - 1;
  }

  commandDelivered(number, device) {
    const command = this.#commands[number];
    if (command?.device !== device) this.violated('command at another device', `${number} at ${device.name}`);
    else if (++command.deliveries > 1) this.violated('command delivered twice', number);
  }

  commandSettled(number, outcome) {
    const command = this.#commands[number];
    command.outcomes.push(outcome);
    if (outcome === 'accepted' && command.deliveries === 0) this.violated('command accepted undelivered', number);
  }

  get commandsSettled() {
    return this.#commands.every(({ outcomes }) => outcomes.length > 0);
  }

  /** The checks that need the run to be over. Returns the number of commands for each outcome. */
  close() {
    for (const acknowledgement of this.#postponed ?? []) this.#check(...acknowledgement);
    for (const [name, { stored, acknowledged }] of this.#devices) {
      for (const number of acknowledged) if (!stored.has(number)) this.violated('lost', `${name} ${number}`);
    }
    const counts = {};
    for (const [number, { outcomes }] of this.#commands.entries()) {
      if (outcomes.length === 1) counts[outcomes[0]] = (counts[outcomes[0]] ?? 0) + 1;
      else this.violated('command without exactly one outcome', `${number}: [${outcomes}]`);
    }
    return counts;
  }
}
