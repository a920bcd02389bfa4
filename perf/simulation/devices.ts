import mqttPacket from 'mqtt-packet';
import type { Transports } from '../../src/actors/shard/transport/transports.ts';
import { PACKET } from '../load/mqtt-client.ts';
import { clockMs, writeStamp } from '../load/stamp.ts';
import { commandFilterOf, deviceAt } from '../workloads.ts';
import { deviceIndexOf, type Progress, progressChannel, STALL_MS } from './arrivals.ts';
import { type DeviceSide, MemoryTransport } from './memory-transport.ts';

/** The first device is silent until the last has joined. */
const KEEP_ALIVE_SECONDS = 7200;
const QOS = 1;

/** What `createShardActor` publishes. */
export interface StartedShard {
  readonly transports: Transports;
}

export interface Reporting {
  /** Of all shards. */
  readonly devices: number;
  readonly burst: number;
  readonly payloadBytes: number;
  readonly intervalSeconds: number;
  /** Of each device. */
  readonly reports: number;
}

/** One shard's devices. They run on its thread, so they do the least that they can. */
export class SimulatedDevices implements DeviceSide {
  readonly #transports: MemoryTransport[] = [];
  /** SUBACKs that main has not been told of. */
  #joined = 0;
  /** PUBACKs that are still to come. */
  #awaited = 0;
  #reporting: PromiseWithResolvers<void> | undefined;
  #failure: Error | undefined;

  /** From now on the shard takes whatever main gives it for a simulated device. */
  constructor({ transports }: StartedShard) {
    transports.open = (standIn) => {
      const transport = new MemoryTransport(transports, this, deviceIndexOf(standIn));
      this.#transports.push(transport);
      // The transport has no session until this has returned.
      queueMicrotask(() => this.#connect(transport));
      return transport;
    };
  }

  /** Evenly spread, whatever the answers. Resolves when all is acknowledged. */
  report({ devices, burst, payloadBytes, intervalSeconds, reports }: Reporting): Promise<void> {
    const size = this.#transports.length;
    const [count, gapMs] = [reports * size, (1000 * intervalSeconds) / size];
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
        const [transport, round] = [this.#transports[sent % size] as MemoryTransport, Math.floor(sent / size)];
        packet.writeUInt16BE((round % 65_535) + 1, packetIdAt);
        writeStamp(packet, packet.length, {
          burst,
          serial: round * devices + transport.deviceIndex,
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
      if (type === PACKET.puback) this.#acknowledged();
      else if (type === PACKET.connack && bytes[at + 3] === 0) setImmediate(() => this.#subscribe(transport));
      else if (type === PACKET.suback && bytes[at + 4] === QOS) this.#subscribed();
      else this.#fail(`${deviceAt(transport.deviceIndex).id} got ${bytes.toString('hex', at, end)}`);
    }
  }

  closed({ deviceIndex }: MemoryTransport): void {
    this.#fail(`${deviceAt(deviceIndex).id} was disconnected`);
  }

  async #run(answers: number, stallMs: number, begin: () => void): Promise<void> {
    if (this.#failure !== undefined) throw this.#failure;
    if (answers === 0) return;
    this.#reporting = Promise.withResolvers();
    this.#awaited = answers;
    let awaitedBefore = answers;
    const watchdog = setInterval(() => {
      if (this.#awaited === awaitedBefore) this.#fail(`${this.#awaited} of ${answers} answers have not come`);
      awaitedBefore = this.#awaited;
    }, stallMs);
    begin();
    await this.#reporting.promise.finally(() => clearInterval(watchdog));
  }

  #acknowledged(): void {
    if (--this.#awaited === 0) this.#reporting?.resolve();
  }

  #subscribed(): void {
    if (this.#joined++ > 0) return;
    setImmediate(() => {
      tellMain(this.#joined);
      this.#joined = 0;
    });
  }

  #fail(cause: string): void {
    if (this.#failure !== undefined) return;
    this.#failure = new Error(cause);
    this.#reporting?.reject(this.#failure);
    tellMain(this.#failure);
  }

  #connect(transport: MemoryTransport): void {
    const { id, username, password } = deviceAt(transport.deviceIndex);
    const login = { clientId: id, username, password: Buffer.from(password) };
    transport.fromDevice(mqttPacket.generate({ cmd: 'connect', keepalive: KEEP_ALIVE_SECONDS, ...login }));
  }

  #subscribe(transport: MemoryTransport): void {
    const topic = commandFilterOf(deviceAt(transport.deviceIndex));
    transport.fromDevice(mqttPacket.generate({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic, qos: QOS }] }));
  }
}

/** A channel that stayed open would wake this shard for every other one's progress. */
function tellMain(progress: Progress): void {
  const channel = progressChannel();
  channel.postMessage(progress);
  channel.close();
}
