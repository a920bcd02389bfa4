import { connect } from 'node:net';
import { generate, parser } from 'mqtt-packet';
import { PASSWORD } from '../support/device.ts';

const WINDOW = 32;
const RETRY_MS = 100;
/** A real device gives up on a connection that answers nothing. */
const PATIENCE_MS = 10_000;

/** Sends numbered QoS 1 messages, and after a lost connection sends again what had no PUBACK. */
export class Device {
  /** When the newest acknowledged message was sent. */
  servedAt = 0;
  /** Hears of each connection that ends, and of each attempt that fails. */
  onClose = () => {};
  #ready = false;
  #ledger;
  #socket;
  #connection;
  #heardAt = 0;
  #next = 0;
  #inFlight = [];

  /** A gateway sends every other message for `childId`. */
  constructor({ tenantId, id, childId, subscribes, filter = 'command///req/#' }, ledger) {
    Object.assign(this, { tenantId, id, childId, subscribes, filter, name: `${id}@${tenantId}` });
    this.#ledger = ledger;
  }

  get idle() {
    return this.#ready && this.#inFlight.length === 0;
  }

  /** The number that its next new message will have. */
  get nextNumber() {
    return this.#next;
  }

  message(number) {
    const endpoint = number % 5 === 0 ? 'event' : 'telemetry';
    const childId = number % 2 === 0 ? this.childId : undefined;
    const topic = childId ? `${endpoint}/${this.tenantId}/${childId}` : endpoint;
    return { topic, address: `${endpoint}/${this.tenantId}`, deviceId: childId ?? this.id };
  }

  tick(port, messages) {
    const quietMs = performance.now() - this.#heardAt;
    if (this.#socket === undefined) {
      if (quietMs > RETRY_MS) this.#connect(port);
    } else if (this.idle && messages === 0) this.#heardAt = performance.now();
    else if (quietMs > PATIENCE_MS) this.#socket.destroy();
    else if (this.#ready) {
      const room = Math.min(messages, WINDOW - this.#inFlight.length);
      const fresh = Array.from({ length: room }, () => ({ number: this.#next++ }));
      this.#inFlight.push(...fresh);
      this.#publish(fresh, false);
    }
  }

  leave() {
    this.#socket?.destroy();
  }

  #connect(port) {
    const reader = parser().on('packet', (packet) => this.#receive(packet));
    this.#heardAt = performance.now();
    this.#socket = connect({ host: '127.0.0.1', port, noDelay: true })
      .on('data', (bytes) => reader.parse(bytes))
      .on('error', () => {})
      .on('close', () => {
        this.#socket = undefined;
        this.#heardAt = performance.now();
        this.#ready = false;
        this.onClose();
      });
    this.#send({ cmd: 'connect', clientId: this.name, username: this.name, password: Buffer.from(PASSWORD) });
  }

  #receive(packet) {
    this.#heardAt = performance.now();
    if (packet.cmd === 'puback') this.#acknowledged(packet.messageId);
    else if (packet.cmd === 'publish') {
      this.#ledger.commandDelivered(Number(packet.payload), this);
      this.#send({ cmd: 'puback', messageId: packet.messageId });
      this.#respond(packet);
    } else if (packet.cmd === 'connack' && packet.returnCode === 0) {
      this.#connection = this.#ledger.connected(this);
      const subscriptions = [{ topic: this.filter, qos: 1 }];
      if (this.subscribes) this.#send({ cmd: 'subscribe', messageId: 0xffff, subscriptions });
      else this.#resume();
    } else if (packet.cmd === 'suback' && packet.granted[0] === 1) this.#resume();
    else this.#socket.destroy();
  }

  #respond({ topic, payload }) {
    const [, , deviceId, , requestId] = topic.split('/');
    if (requestId !== '') this.#send({ cmd: 'publish', topic: `command//${deviceId}/res/${requestId}/200`, payload });
  }

  #resume() {
    this.#ready = true;
    this.#publish(this.#inFlight, true);
  }

  #acknowledged(messageId) {
    const [oldest] = this.#inFlight;
    if (oldest === undefined || packetId(oldest.number) !== messageId) {
      this.#ledger.violated('PUBACK out of order', `${this.name} ${this.#connection} packet ${messageId}`);
      return this.#socket.destroy();
    }
    this.#inFlight.shift();
    this.#ledger.acknowledged(this.#connection, oldest.number);
    this.servedAt = oldest.sentAt;
  }

  #publish(entries, dup) {
    const packets = entries.map((entry) => {
      const { number } = Object.assign(entry, { sentAt: performance.now() });
      const payload = `${this.name} ${this.#connection} ${number}`;
      return { cmd: 'publish', qos: 1, dup, messageId: packetId(number), topic: this.message(number).topic, payload };
    });
    if (packets.length > 0) this.#send(...packets);
  }

  #send(...packets) {
    this.#socket.write(Buffer.concat(packets.map((packet) => generate(packet))));
  }
}

function packetId(number) {
  return (number % 0xfffe) + 1;
}
