import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../src/hono/failure.ts';
import { Queue } from '../../src/util/queue.ts';
import { until } from '../peers.ts';
import type { Workload } from '../workloads.ts';
import type { Fleet } from './fleet.ts';
import { Latencies, type Percentiles } from './latencies.ts';
import { type MqttClient, PACKET, type PacketHandler } from './mqtt-client.ts';
import { Serials } from './serials.ts';
import { clockMs, writeStamp } from './stamp.ts';
import { packetIdOffset, templatesOf } from './templates.ts';

const PINGREQ = Buffer.of(0xc0, 0);
const MAX_PACKET_ID = 65_535;
const LONGEST_WAIT_MS = 60_000;

export interface Published {
  readonly acknowledged: Pick<Serials, 'marks' | 'size'>;
  /** From PUBLISH to PUBACK. Only for paced messages: the others keep the queues full. */
  readonly pubacks?: Percentiles;
  /** Of the connections that kept messages in flight, if the others kept a rate. */
  readonly busyPerSecond?: number;
}

/** What the connections of one burst share. */
interface Burst {
  readonly id: number;
  readonly workload: Workload;
  /** PUBLISH packets of equal length, used in turn. */
  readonly templates: readonly Buffer[];
  readonly packetIdAt: number;
  readonly acknowledged: Serials;
  /** Only for paced messages. The times are by serial number. */
  readonly pubacks: { readonly sentAtMs: number[]; readonly latencies: Latencies } | undefined;
  sent: number;
  answered(publisher: Publisher, count: number): void;
}

/** QoS 0 has no PUBACK, so a PINGREQ follows each write, and its answer stands for all that came before it. */
class Publisher implements PacketHandler {
  readonly #client: MqttClient;
  readonly #burst: Burst;
  readonly #serialsByPacketId = new Map<number, number>();
  #packetId = 0;
  #answers = 0;

  constructor(client: MqttClient, burst: Burst) {
    this.#client = client;
    this.#burst = burst;
    client.handler = this;
  }

  /** In one write. */
  publish(count: number): void {
    const { id, templates, packetIdAt, pubacks, workload } = this.#burst;
    const { length } = templates[0] as Buffer;
    const bytes = Buffer.allocUnsafe(count * length + (workload.qos === 0 ? PINGREQ.length : 0));
    const sentAtMs = clockMs();
    for (let end = length; end <= count * length; end += length) {
      const serial = this.#burst.sent++;
      bytes.set(templates[serial % templates.length] as Buffer, end - length);
      writeStamp(bytes, end, { burst: id, serial, sentAtMs });
      pubacks?.sentAtMs.push(sentAtMs);
      this.#packetId = (this.#packetId % MAX_PACKET_ID) + 1;
      this.#serialsByPacketId.set(this.#packetId, serial);
      if (workload.qos === 1) bytes.writeUInt16BE(this.#packetId, end - length + packetIdAt);
    }
    if (workload.qos === 0) bytes.set(PINGREQ, count * length);
    this.#client.write(bytes);
  }

  packet(firstByte: number, bytes: Buffer, start: number): void {
    if (firstByte >> 4 === PACKET.puback) this.#acknowledge(bytes.readUInt16BE(start));
    else if (firstByte >> 4 === PACKET.pingresp) for (const id of this.#serialsByPacketId.keys()) this.#acknowledge(id);
  }

  flush(): void {
    if (this.#answers > 0) this.#burst.answered(this, this.#answers);
    this.#answers = 0;
  }

  #acknowledge(packetId: number): void {
    const serial = this.#serialsByPacketId.get(packetId);
    if (serial === undefined) return;
    this.#serialsByPacketId.delete(packetId);
    const { acknowledged, pubacks } = this.#burst;
    acknowledged.add(serial);
    pubacks?.latencies.record(clockMs() - (pubacks.sentAtMs[serial] as number));
    this.#answers++;
  }
}

/** Publishes for `seconds`, and at least once for every connection and device. Resolves when all is acknowledged. */
export async function publish(fleet: Fleet, workload: Workload, id: number, seconds: number): Promise<Published> {
  const { rate, inFlight, sending = rate === undefined ? fleet.clients.length : 0 } = workload;
  const resting = new Queue<Publisher>();
  let [refills, refilled] = [true, 0];
  const templates = templatesOf(workload);
  const burst: Burst = {
    id,
    workload,
    templates,
    packetIdAt: packetIdOffset(templates[0] as Buffer),
    pubacks: sending > 0 ? undefined : { sentAtMs: [], latencies: new Latencies() },
    acknowledged: new Serials(),
    sent: 0,
    answered(publisher, count) {
      if (!refills || paced.has(publisher)) return;
      refilled += count;
      resting.push(publisher);
      resting.shift()?.publish(count);
    },
  };
  const publishers = fleet.clients.map((client) => new Publisher(client, burst));
  const others = publishers.slice(sending);
  const paced = new Set(rate === undefined ? [] : others);
  const whileConnected = (condition: () => boolean): Promise<unknown> =>
    until(() => condition() || fleet.assertConnected(), LONGEST_WAIT_MS);

  const startedAt = clockMs();
  for (const publisher of publishers.slice(0, sending)) publisher.publish(inFlight);
  if (rate === undefined) {
    for (const publisher of others) resting.push(publisher);
    await sleep(seconds * 1000);
    await whileConnected(() => burst.sent >= Math.max(publishers.length, burst.templates.length));
  } else await pace(others, rate, seconds);
  refills = false;
  const busyPerSecond = sending > 0 && rate !== undefined ? (1000 * refilled) / (clockMs() - startedAt) : undefined;
  await whileConnected(() => burst.acknowledged.size === burst.sent).catch((error) => {
    throw new Error(`${burst.acknowledged.size} of ${burst.sent} messages were acknowledged: ${messageOf(error)}`);
  });
  return { acknowledged: burst.acknowledged, pubacks: burst.pubacks?.latencies.percentiles(), busyPerSecond };
}

/** Never waits for an answer, so that a server's stall shows in the latency of every message that it delays. */
async function pace(publishers: readonly Publisher[], rate: number, seconds: number): Promise<void> {
  const [startedAt, total] = [clockMs(), Math.round(rate * seconds)];
  for (let sent = 0; sent < total; await sleep(1)) {
    const due = Math.min(total, ((clockMs() - startedAt) / 1000) * rate);
    while (sent < due) publishers[sent++ % publishers.length]?.publish(1);
  }
}
