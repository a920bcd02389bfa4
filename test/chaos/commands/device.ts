import { connect } from 'node:net';
import { generate, parser } from 'mqtt-packet';
import { PASSWORD } from '../../support/device.ts';

const RETRY_MS = 200;
/** For a CONNACK and a SUBACK. */
const PATIENCE_MS = 10_000;
/** Twice this is the longest that a slow device takes, so that it often outlasts the adapter's wait. */
export const ACK_TIMEOUT_MS = 2000;

/**
 * Runs and answers commands. After a few seconds it leaves its connection, with or without closing it, sleeps, and
 * comes back at any adapter. It sends again the responses that had no PUBACK.
 */
export class RoamingDevice {
  totals = { moves: 0, silentSleeps: 0 };
  /** When it last ran a command for the first time, by device id. */
  servedAt = new Map();
  #ledger;
  #random;
  #ports;
  #link;
  #lastPort;
  #sockets = new Set();
  #wakesAt = 0;
  #lastPacketId = 0;
  /** By packet id. */
  #responses = new Map();
  #inHand = 0;

  /** A gateway also runs the commands of `childId`. */
  constructor({ tenantId, id, childId, isSlow }, { ledger, random, ports }) {
    Object.assign(this, { tenantId, id, childId, isSlow, ids: childId ? [id, childId] : [id] });
    this.#ledger = ledger;
    this.#random = random;
    this.#ports = ports;
  }

  get idle() {
    return this.#responses.size === 0 && this.#inHand === 0;
  }

  /** Unless it `roams` it keeps its connection, so that a subscription that the registry has lost is not made good. */
  tick(roams) {
    const [link, now] = [this.#link, performance.now()];
    if (link === undefined) {
      if (now >= this.#wakesAt) this.#connect();
    } else if (roams && now >= link.leavesAt) this.#sleep();
    else if (!link.isReady && now > link.madeAt + PATIENCE_MS) link.socket.destroy();
  }

  close() {
    for (const socket of this.#sockets) socket.destroy();
  }

  #sleep() {
    const { socket } = this.#link;
    const isSilent = this.#random.chance(0.7);
    this.#link = undefined;
    this.#wakesAt = performance.now() + this.#random.pick([0, this.#random.below(4000)]);
    this.totals.silentSleeps += Number(isSilent);
    // As a keep-alive would end it, long after the device has come back.
    setTimeout(() => socket.destroy(), isSilent ? this.#random.between(2000, 15_000) : 0).unref();
  }

  #connect() {
    const [port, madeAt] = [this.#random.pick(this.#ports), performance.now()];
    const socket = connect({ host: '127.0.0.1', port, noDelay: true });
    const link = { socket, port, madeAt, leavesAt: madeAt + this.#random.between(300, 12_000), isReady: false };
    const reader = parser().on('packet', (packet) => this.#receive(link, packet));
    this.#link = link;
    this.#sockets.add(socket);
    socket
      .on('data', (bytes) => reader.parse(bytes))
      .on('error', () => {})
      .on('close', () => {
        this.#sockets.delete(socket);
        if (link !== this.#link) return;
        this.#link = undefined;
        this.#wakesAt = performance.now() + RETRY_MS;
      });
    const name = `${this.id}@${this.tenantId}`;
    this.#send({ cmd: 'connect', clientId: name, username: name, password: Buffer.from(PASSWORD), keepalive: 0 });
  }

  #receive(link, packet) {
    if (packet.cmd === 'publish') return this.#obey(link, packet);
    if (link !== this.#link) return;
    if (packet.cmd === 'puback') {
      this.#ledger.responseAcknowledged(...this.#responses.get(packet.messageId).about);
      this.#responses.delete(packet.messageId);
    } else if (packet.cmd === 'connack' && packet.returnCode === 0) {
      const subscriptions = [{ topic: this.childId ? 'command//+/req/#' : 'command///req/#', qos: 1 }];
      this.#send({ cmd: 'subscribe', messageId: 0xffff, subscriptions });
    } else if (packet.cmd === 'suback' && packet.granted[0] === 1) {
      link.isReady = true;
      this.totals.moves += Number(link.port !== (this.#lastPort ?? link.port));
      this.#lastPort = link.port;
      for (const { publish } of this.#responses.values()) this.#send({ ...publish, dup: true });
    } else link.socket.destroy();
  }

  /** What reaches a connection that it has left is written, but not run. */
  #obey(link, { topic, payload, messageId }) {
    const [, , child, , requestId] = topic.split('/');
    const about = [Number(payload), { tenantId: this.tenantId, deviceId: child || this.id }];
    this.#ledger.written(...about, link, requestId);
    if (link !== this.#link) return;
    if (this.#ledger.ran(...about)) this.servedAt.set(child || this.id, performance.now());
    this.#inHand++;
    setTimeout(() => {
      this.#inHand--;
      if (link === this.#link) this.#send({ cmd: 'puback', messageId });
      if (requestId !== '') this.#respond(`command//${child}/res/${requestId}/200`, about);
    }, this.#delayMs());
  }

  #delayMs() {
    if (!this.isSlow) return 0;
    return this.#random.below(this.#random.chance(0.1) ? 2 * ACK_TIMEOUT_MS : 200);
  }

  #respond(topic, about) {
    const [number, { deviceId }] = about;
    this.#lastPacketId = (this.#lastPacketId % 0xfffe) + 1;
    const publish = { cmd: 'publish', qos: 1, messageId: this.#lastPacketId, topic, payload: `${number} ${deviceId}` };
    this.#responses.set(publish.messageId, { publish, about });
    if (this.#link?.isReady) this.#send(publish);
  }

  #send(packet) {
    this.#link.socket.write(generate(packet));
  }
}
