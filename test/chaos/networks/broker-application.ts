import rhea from 'rhea';
import { LOGIN } from '../../interop/peers/broker-process.ts';
import { until } from '../../support/until.ts';
import { commandMessage, enterMessage, replyAddressOf } from '../amqp-messages.ts';

const RETRY_MS = 200;
const END = 'end of the queue';

/** Those that a tenant's application reads. */
export const queuesOf = (id) => [`telemetry/${id}`, `event/${id}`, replyAddressOf(id)];

/** The tenants' application. It follows whichever broker is active, and tells the ledger what it reads. */
export class BrokerApplication {
  /** The broker that it is connected to. */
  node;
  ttds = new Map();
  #nodes;
  #tenants;
  #ledger;
  #addressOf;
  #connection;
  #senders = new Map();
  /** The commands without an outcome, by delivery. */
  #unsettled = new Map();
  #undrained = new Set();
  #isClosed = false;

  /** `addressOf` gives a queue's link address. */
  constructor(nodes, tenants, ledger, addressOf = (queue) => queue) {
    this.#addressOf = addressOf;
    this.#nodes = nodes;
    this.#tenants = tenants;
    this.#ledger = ledger;
    this.#connect(0);
  }

  get #addresses() {
    return this.#tenants.flatMap(({ id }) => queuesOf(id));
  }

  /** Its part of a network's handle. */
  asNetwork() {
    return {
      isServed: () => this.node !== undefined,
      sendCommand: (device, command) => this.#sendCommand(device, command),
      counts: () => [[...this.ttds.values()].filter((ttd) => ttd !== 0).length],
      readBack: () => this.#drain(),
    };
  }

  #sendCommand(device, command) {
    const sender = this.#senders.get(device.tenantId);
    if (!sender?.sendable()) return;
    const number = this.#ledger.commandSent(device, command);
    this.#unsettled.set(sender.send({ ...commandMessage(number, device, command), durable: true }), number);
  }

  /** Resolves when everything has been read that the queues hold now. */
  async #drain() {
    this.#undrained = new Set(this.#addresses);
    for (const address of this.#addresses) {
      this.#connection
        .open_sender(this.#addressOf(address))
        .once('sendable', ({ sender }) => sender.send({ body: END }));
    }
    await until(() => this.#undrained.size === 0, 120_000);
  }

  close() {
    this.#isClosed = true;
    this.#connection.socket.destroy();
  }

  #connect(attempt) {
    if (this.#isClosed) return;
    const node = this.#nodes[attempt % this.#nodes.length];
    const options = { host: '127.0.0.1', port: node.port, reconnect: false, ...LOGIN };
    const container = rhea.create_container().on('error', () => {});
    const connection = container.connect(options).on('disconnected', () => {});
    this.#connection = connection;
    connection.on('connection_open', () => this.#attach(node));
    for (const outcome of ['accepted', 'rejected', 'released']) {
      connection.on(outcome, ({ delivery }) => this.#settle(delivery, outcome));
    }
    connection.socket.once('close', () => {
      // rhea does not notice a socket that is destroyed, and would keep its heartbeat timer.
      connection.eof();
      this.node = undefined;
      this.#senders.clear();
      for (const delivery of this.#unsettled.keys()) this.#settle(delivery, 'connection lost');
      setTimeout(() => this.#connect(attempt + 1), RETRY_MS);
    });
  }

  #attach(node) {
    this.node = node;
    for (const { id } of this.#tenants)
      this.#senders.set(id, this.#connection.open_sender(this.#addressOf(`command/${id}`)));
    for (const address of this.#addresses) {
      this.#connection.open_receiver(this.#addressOf(address)).on('message', ({ message }) => {
        if (message.body === END) this.#undrained.delete(address);
        else enterMessage(this.#ledger, this.ttds, address, message);
      });
    }
  }

  #settle(delivery, outcome) {
    if (this.#unsettled.has(delivery)) this.#ledger.commandSettled(this.#unsettled.get(delivery), outcome);
    this.#unsettled.delete(delivery);
  }
}
