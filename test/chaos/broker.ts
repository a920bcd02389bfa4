import { listenRhea } from '../support/rhea-server.ts';
import { commandMessage, enterMessage } from './amqp-messages.ts';

const CREDIT = 500;
const OUTCOMES = { 36: 'accepted', 37: 'rejected', 38: 'released', 39: 'modified' };

/** The network and its application in one. A message counts as stored only at the moment when it is accepted. */
export class Broker {
  /** The last `ttd` of each device, by name. */
  ttds = new Map();
  /** Whether an address never gets credit, as when nobody consumes it. */
  isUnconsumed = () => false;
  #ledger;
  /** For each connection, its commands by session and delivery id. */
  #peers = new Map();
  #grantsCredit = true;
  #held;

  static async start(t, ledger) {
    return new Broker(await listenRhea(t, { credit_window: 0, autoaccept: false }), ledger);
  }

  constructor(server, ledger) {
    this.server = server;
    this.#ledger = ledger;
    server.container
      .on('connection_open', ({ connection }) => this.#watch(connection))
      .on('receiver_open', ({ receiver }) => this.#topUp(receiver))
      .on('message', (context) => {
        if (this.#held) this.#held.push(context);
        else this.#take(context);
        this.#topUp(context.receiver);
      });
  }

  /** The adapter's receiving links whose address starts with `prefix`. */
  consumers(prefix) {
    return [...this.server.links].filter((link) => link.is_sender() && link.address.startsWith(prefix));
  }

  withholdCredit() {
    this.#grantsCredit = false;
    return () => {
      this.#grantsCredit = true;
      for (const link of this.server.links) if (link.is_receiver()) this.#topUp(link);
    };
  }

  /** The function that it returns accepts what was held, or else forgets it and says so. */
  withholdOutcomes(acceptsLate) {
    this.#held = [];
    return () => {
      const held = this.#held.filter(({ connection }) => this.#peers.has(connection));
      this.#held = undefined;
      for (const context of held) acceptsLate ? this.#take(context) : settle(context, 'release');
    };
  }

  /** A command with a `replyTo` wants a response. Returns its number, or nothing if there is no credit for it. */
  sendCommand(device, { deviceId = device.id, replyTo } = {}) {
    const address = `command/${device.tenantId}`;
    const link = this.consumers(address).find((sender) => sender.address === address && sender.sendable());
    if (link === undefined) return undefined;
    const number = this.#ledger.commandSent(device, { deviceId, replyTo });
    const { id } = link.send(commandMessage(number, device, { deviceId, replyTo }));
    this.#peers.get(link.connection).getOrInsert(link.session, new Map()).set(id, { number, open: true });
    return number;
  }

  #watch(connection) {
    const sessions = new Map();
    const settled = (command, outcome) => {
      command.open = false;
      this.#ledger.commandSettled(command.number, outcome);
    };
    this.#peers.set(connection, sessions);
    // Read from the frames, because rhea would hide a second outcome.
    const dispatch = connection.on_disposition.bind(connection);
    connection.on_disposition = (frame) => {
      const { role: fromReceiver, first, last, state } = frame.performative;
      const commands = sessions.get(connection.remote_channel_map[frame.channel]);
      for (let id = first; fromReceiver && id <= (last ?? first); id++) {
        // What is no command is a notification.
        if (commands?.has(id)) settled(commands.get(id), OUTCOMES[state?.descriptor?.value]);
      }
      dispatch(frame);
    };
    connection.socket.once('close', () => {
      this.#peers.delete(connection);
      // A router answers for a consumer that has gone.
      const commands = sessions.values().flatMap((ofSession) => ofSession.values());
      for (const command of commands) if (command.open) settled(command, 'connection lost');
    });
  }

  #take(context) {
    const { message, receiver } = context;
    const { address } = receiver;
    // No other instance has the device.
    if (address.startsWith('control/')) return settle(context, 'release');
    enterMessage(this.#ledger, this.ttds, address, message);
    settle(context, 'accept');
  }

  #topUp(receiver) {
    if (this.isUnconsumed(receiver.address)) return;
    if (this.#grantsCredit && receiver.credit <= CREDIT / 2) receiver.add_credit(CREDIT - receiver.credit);
  }
}

function settle({ connection, delivery }, outcome) {
  // rhea gives neighbours that are settled in one tick the same outcome. Waiting a turn would blur what was stored when.
  if (connection.lastOutcome !== outcome) connection._process();
  connection.lastOutcome = outcome;
  delivery[outcome]();
}
