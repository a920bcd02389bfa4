import mqttPacket from 'mqtt-packet';
import type { TransportContext } from '../../src/actors/shard/transport/base.ts';
import { PACKET } from '../load/mqtt-client.ts';
import { clockMs, writeStamp } from '../load/stamp.ts';
import { commandFilterOf, deviceAt } from '../workloads.ts';
import { type DeviceSide, MemoryTransport } from './memory-transport.ts';

const JOINING_AT_A_TIME = 256;
/** The first device is silent until the last has joined. */
const KEEP_ALIVE_SECONDS = 7200;
const STALL_MS = 60_000;
const QOS = 1;

/** What `createShardActor` publishes. */
export interface StartedShard {
  readonly shard: { open(transport: MemoryTransport): void };
  readonly transports: TransportContext;
}

/** Of `total` devices, every `step`th from `first`. */
export interface Share {
  readonly first: number;
  readonly step: number;
  readonly total: number;
}

export interface Reporting {
  readonly burst: number;
  readonly payloadBytes: number;
  readonly intervalSeconds: number;
  /** Of each device. */
  readonly reports: number;
}

/** One shard's devices. They run on its thread, so they do the least that they can. */
export class SimulatedDevices implements DeviceSide {
  readonly #started: StartedShard;
  readonly #share: Share;
  readonly #size: number;
  readonly #transports: MemoryTransport[] = [];
  /** SUBACKs or PUBACKs that the current phase still waits for. */
  #awaited = 0;
  #phase = Promise.withResolvers<void>();
  #failure: Error | undefined;

  constructor(started: StartedShard, share: Share) {
    this.#started = started;
    this.#share = share;
    this.#size = Math.ceil((share.total - share.first) / share.step);
  }

  join(): Promise<void> {
    return this.#run(this.#size, STALL_MS, () => {
      for (let count = 0; count < JOINING_AT_A_TIME; count++) this.#connectNext();
    });
  }

  /** Evenly spread, whatever the answers. Resolves when all is acknowledged. */
  report({ burst, payloadBytes, intervalSeconds, reports }: Reporting): Promise<void> {
    const [count, gapMs] = [reports * this.#size, (1000 * intervalSeconds) / this.#size];
    const payload = Buffer.alloc(payloadBytes, 'x');
    const packet = mqttPacket.generate({
      cmd: 'publish',
      topic: 'telemetry',
      payload,
      qos: QOS,
      messageId: 1,
      dup: false,
      retain: false,
    });
    const packetIdAt = packet.length - payloadBytes - 2;
    const startedAt = clockMs();
    let sent = 0;
    const sendDue = (): void => {
      const sentAtMs = clockMs();
      for (; sent < count && startedAt + sent * gapMs <= sentAtMs; sent++) {
        const [transport, round] = [
          this.#transports[sent % this.#size] as MemoryTransport,
          Math.floor(sent / this.#size),
        ];
        packet.writeUInt16BE((round % 65_535) + 1, packetIdAt);
        writeStamp(packet, packet.length, {
          burst,
          serial: round * this.#share.total + transport.deviceIndex,
          sentAtMs,
        });
        transport.fromDevice(packet);
      }
      if (sent < count) setTimeout(sendDue, Math.max(1, Math.ceil(startedAt + sent * gapMs - clockMs())));
    };
    return this.#run(count, STALL_MS + gapMs, sendDue);
  }

  received(transport: MemoryTransport, bytes: Buffer, start: number, end: number): void {
    // Every answer that these devices can get has a length of one byte.
    for (let at = start; at < end; at += 2 + (bytes[at + 1] as number)) {
      const type = (bytes[at] as number) >> 4;
      if (type === PACKET.puback) this.#answered();
      else if (type === PACKET.connack && bytes[at + 3] === 0) setImmediate(() => this.#subscribe(transport));
      else if (type === PACKET.suback && bytes[at + 4] === QOS) {
        setImmediate(() => this.#connectNext());
        this.#answered();
      } else this.#fail(`${deviceAt(transport.deviceIndex).id} got ${bytes.toString('hex', at, end)}`);
    }
  }

  closed({ deviceIndex }: MemoryTransport): void {
    this.#fail(`${deviceAt(deviceIndex).id} was disconnected`);
  }

  async #run(answers: number, stallMs: number, begin: () => void): Promise<void> {
    if (this.#failure !== undefined) throw this.#failure;
    if (answers === 0) return;
    this.#phase = Promise.withResolvers();
    this.#awaited = answers;
    let awaitedBefore = answers;
    const watchdog = setInterval(() => {
      if (this.#awaited === awaitedBefore) this.#fail(`${this.#awaited} of ${answers} answers have not come`);
      awaitedBefore = this.#awaited;
    }, stallMs);
    begin();
    await this.#phase.promise.finally(() => clearInterval(watchdog));
  }

  #answered(): void {
    if (--this.#awaited === 0) this.#phase.resolve();
  }

  #fail(cause: string): void {
    this.#failure ??= new Error(cause);
    this.#phase.reject(this.#failure);
  }

  #connectNext(): void {
    if (this.#transports.length === this.#size) return;
    const index = this.#share.first + this.#transports.length * this.#share.step;
    const transport = new MemoryTransport(this.#started.transports, this, index);
    this.#transports.push(transport);
    this.#started.shard.open(transport);
    const { id, username, password } = deviceAt(index);
    const login = { clientId: id, username, password: Buffer.from(password) };
    transport.fromDevice(mqttPacket.generate({ cmd: 'connect', keepalive: KEEP_ALIVE_SECONDS, ...login }));
  }

  #subscribe(transport: MemoryTransport): void {
    const topic = commandFilterOf(deviceAt(transport.deviceIndex));
    transport.fromDevice(mqttPacket.generate({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic, qos: QOS }] }));
  }
}
