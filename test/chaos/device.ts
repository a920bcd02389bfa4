import { connect } from 'node:net';
import { generate, parser } from 'mqtt-packet';
import { PASSWORD } from '../support/device.ts';

const WINDOW = 32;
/** The CONNACK codes that blame the device, and not an outage. */
const REFUSALS = [4, 5];
const RETRY_MS = 100;
const PING_AFTER_MS = 3000;
/** After so much silence, it gives up a connection. */
const PATIENCE_MS = 10_000;

/** Sends numbered messages and command responses at QoS 1, and after a lost connection sends again what had no PUBACK. */
export class Device {
  /** When the newest acknowledged message was sent. */
  servedAt = 0;
  /** When it sent the newest CONNECT that was accepted, and the newest that was refused as not allowed. */
  admittedAt = 0;
  refusedAt = 0;
  /** The longest time from first sending something to its PUBACK. Whoever reads it resets it. */
  longestWaitMs = 0;
  /** How many connections ended that had got their CONNACK and SUBACK, apart from those that it was told to leave. */
  disconnects = 0;
  /** Hears of each connection that ends, and of each attempt that fails. */
  onClose = () => {};
  #ready = false;
  #ledger;
  #socket;
  #connection;
  #connectAt = 0;
  #heardAt = 0;
  #hasPinged = false;
  #next = 0;
  #lastPacketId = 0;
  #inFlight = [];
  #commandsInHand = 0;

  /** A gateway sends every other message for `childId`. It takes `ackDelayMs` to act on a command. */
  constructor({ tenantId, id, childId, ackDelayMs = 0 }, ledger) {
    const filter = childId ? 'command//+/req/#' : 'command///req/#';
    Object.assign(this, { tenantId, id, childId, ackDelayMs, filter, name: `${id}@${tenantId}` });
    this.#ledger = ledger;
  }

  get idle() {
    return this.#ready && this.#inFlight.length === 0 && this.#commandsInHand === 0;
  }

  /** Its own end of the connection, if it is logged in. */
  get address() {
    return this.#ready ? `${this.#socket.localAddress}:${this.#socket.localPort}` : undefined;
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
      if (quietMs > PING_AFTER_MS && !this.#hasPinged) this.#send({ cmd: 'pingreq' });
      this.#hasPinged = quietMs > PING_AFTER_MS;
      const room = Math.min(messages, WINDOW - this.#inFlight.length);
      this.#enqueue(Array.from({ length: room }, () => ({ number: this.#next++ })));
    }
  }

  leave() {
    this.#ready = false;
    this.#socket?.destroy();
  }

  #connect(port) {
    const reader = parser().on('packet', (packet) => this.#receive(packet));
    this.#heardAt = this.#connectAt = performance.now();
    this.#socket = connect({ host: '127.0.0.1', port, noDelay: true })
      .on('data', (bytes) => reader.parse(bytes))
      .on('error', () => {})
      .on('close', () => {
        this.#socket = undefined;
        this.#heardAt = performance.now();
        if (this.#ready) this.disconnects++;
        this.#ready = false;
        this.onClose();
      });
    this.#send({ cmd: 'connect', clientId: this.name, username: this.name, password: Buffer.from(PASSWORD) });
  }

  #receive(packet) {
    this.#heardAt = performance.now();
    if (packet.cmd === 'pingresp') return;
    if (packet.cmd === 'connack' && REFUSALS.includes(packet.returnCode)) this.refusedAt = this.#connectAt;
    if (packet.cmd === 'puback') this.#acknowledged(packet.messageId);
    else if (packet.cmd === 'publish') this.#obey(packet);
    else if (packet.cmd === 'connack' && packet.returnCode === 0) {
      this.admittedAt = this.#connectAt;
      this.#connection = this.#ledger.connected(this);
      const subscriptions = [{ topic: this.filter, qos: 1 }];
      this.#send({ cmd: 'subscribe', messageId: 0xffff, subscriptions });
    } else if (packet.cmd === 'suback' && packet.granted[0] === 1) this.#resume();
    else this.#socket.destroy();
  }

  #obey({ topic, payload, messageId }) {
    const [, , deviceId, , requestId] = topic.split('/');
    const number = Number(payload);
    const socket = this.#socket;
    this.#ledger.commandDelivered(number, this, deviceId || this.id, this.#connection);
    const answer = () => {
      if (socket === this.#socket) this.#send({ cmd: 'puback', messageId });
      if (requestId !== '') this.#enqueue([{ number, responseTopic: `command//${deviceId}/res/${requestId}/200` }]);
      this.#commandsInHand--;
    };
    this.#commandsInHand++;
    if (this.ackDelayMs > 0) setTimeout(answer, this.ackDelayMs);
    else answer();
  }

  #enqueue(entries) {
    for (const entry of entries) {
      this.#lastPacketId = (this.#lastPacketId % 0xfffe) + 1;
      this.#inFlight.push(Object.assign(entry, { packetId: this.#lastPacketId, madeAt: performance.now() }));
    }
    if (this.#ready) this.#publish(entries, false);
  }

  #resume() {
    this.#ready = true;
    this.#publish(this.#inFlight, true);
  }

  #acknowledged(messageId) {
    const [oldest] = this.#inFlight;
    if (oldest?.packetId !== messageId) {
      this.#ledger.violated('PUBACK out of order', `${this.name} ${this.#connection} packet ${messageId}`);
      return this.#socket.destroy();
    }
    this.#inFlight.shift();
    this.longestWaitMs = Math.max(this.longestWaitMs, performance.now() - oldest.madeAt);
    if (oldest.responseTopic) return this.#ledger.responseAcknowledged(oldest.number);
    this.#ledger.acknowledged(this.#connection, oldest.number);
    this.servedAt = oldest.sentAt;
  }

  #publish(entries, dup) {
    const packets = entries.map((entry) => {
      const { number, packetId, responseTopic } = Object.assign(entry, { sentAt: performance.now() });
      const payload = responseTopic ? `${number}` : `${this.name} ${this.#connection} ${number}`;
      const topic = responseTopic ?? this.message(number).topic;
      return { cmd: 'publish', qos: 1, dup, messageId: packetId, topic, payload };
    });
    if (packets.length > 0) this.#send(...packets);
  }

  #send(...packets) {
    this.#socket.write(Buffer.concat(packets.map((packet) => generate(packet))));
  }
}
