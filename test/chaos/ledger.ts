import { MessageLedger } from './message-ledger.ts';

/** Also follows each command to its device, and its response back. A command's payload and correlation id are its number. */
export class Ledger extends MessageLedger {
  responses = { acknowledged: 0 };
  #promises;
  #commands = [];
  #firstOpen = 0;

  /** With `storesCommands`, `accepted` means that the broker has a command, not that the device has. */
  constructor(promises = {}) {
    super(promises);
    this.#promises = promises;
  }

  get commandCount() {
    return this.#commands.length;
  }

  /** Returns the number of the new command. One with a `replyTo` wants a response at that address. */
  commandSent(device, { deviceId, replyTo }) {
    return this.#commands.push({ device, deviceId, replyTo, deliveries: 0, outcomes: [] }) - 1;
  }

  /** `deviceId` is the one that the topic names, or else the client's own. */
  commandDelivered(number, device, deviceId, connection) {
    const command = this.#commands[number];
    if (command?.device !== device || command.deviceId !== deviceId) {
      return this.violated('command at another device', `${number} for ${deviceId} at ${device.name}`);
    }
    if (command.deliveries++ > 0 && command.connection === connection) {
      // A broker may hold two copies. Only an id tells them from two commands, and one-way commands have none here.
      if (command.replyTo === undefined && this.#promises.redelivers) command.isRepeatedWithoutId = true;
      else this.violated('command written twice on one connection', `${number} at ${device.name}`);
    }
    command.connection = connection;
  }

  commandSettled(number, outcome) {
    const command = this.#commands[number];
    command.outcomes.push(outcome);
    const claimsDelivery = outcome === 'accepted' && !this.#promises.storesCommands;
    if (claimsDelivery && command.deliveries === 0) this.violated('command accepted undelivered', number);
  }

  /** The application was told, by a failure notification, that a stored command has failed. */
  commandFailed(number, { tenantId, deviceId }) {
    const command = this.#commands[number];
    if (command?.device.tenantId === tenantId && command.deviceId === deviceId) command.hasFailed = true;
    else this.violated('a response went astray', `the failure of ${number}, from ${deviceId}@${tenantId}`);
  }

  /** Whatever read the commands from number `first` on was killed, and the network does not offer them again. */
  commandReaderKilled(first) {
    for (const command of this.#commands.slice(first)) command.mayBeLost = true;
  }

  responseStored({ address, tenantId, deviceId, correlationId, status, payload }) {
    const command = this.#commands[payload];
    const isOwn = command?.replyTo === address && command.device.tenantId === tenantId && command.deviceId === deviceId;
    if (isOwn && correlationId === payload && status === 200) command.isAnswered = true;
    else this.violated('a response went astray', `${payload} as ${correlationId} from ${deviceId} on ${address}`);
  }

  responseAcknowledged(number) {
    this.#commands[number].isResponseAcknowledged = true;
  }

  /** Whether the first `count` commands have all come to an end. */
  commandsEnded(count = this.#commands.length) {
    while (this.#firstOpen < count && this.#endOf(this.#commands[this.#firstOpen])) this.#firstOpen++;
    return this.#firstOpen >= count;
  }

  get commandsSettled() {
    return this.commandsEnded();
  }

  /** Returns the number of commands for each way of ending. */
  close() {
    super.close();
    const counts = {};
    for (const [number, command] of this.#commands.entries()) {
      const { outcomes, deliveries, mayBeLost } = command;
      const end = this.#endOf(command);
      if (outcomes.length !== 1) this.violated('command without exactly one outcome', `${number}: [${outcomes}]`);
      else if (end === undefined) this.violated('command lost', `${number} for ${command.device.name}`);
      else counts[end] = (counts[end] ?? 0) + 1;
      if (deliveries > 1 && !this.#promises.redelivers && !mayBeLost) this.violated('command delivered twice', number);
      if (command.isResponseAcknowledged) this.#checkResponse(number, command);
    }
    return counts;
  }

  #checkResponse(number, { isAnswered }) {
    this.responses.acknowledged++;
    if (!isAnswered) this.violated('response lost', number);
  }

  #endOf({ outcomes: [outcome], deliveries, hasFailed, mayBeLost, isRepeatedWithoutId }) {
    if (isRepeatedWithoutId) return 'without an id, and written twice on one connection';
    if (outcome !== 'accepted' || !this.#promises.storesCommands) return outcome;
    if (deliveries > 0) return deliveries > 1 ? 'delivered more than once' : 'delivered';
    if (hasFailed) return 'reported as failed';
    return mayBeLost ? 'lost with its reader' : undefined;
  }
}
