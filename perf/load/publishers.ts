import { setTimeout as sleep } from 'node:timers/promises';
import mqttPacket from 'mqtt-packet';
import { messageOf } from '../../src/hono/failure.ts';
import { until } from '../peers.ts';
import { PAYLOAD_BYTES, type Workload } from '../workloads.ts';
import type { Fleet } from './fleet.ts';
import { Latencies, type Percentiles } from './latencies.ts';
import { type MqttClient, PACKET, type PacketHandler } from './mqtt-client.ts';
import { Serials } from './serials.ts';
import { clockMs, writeStamp } from './stamp.ts';

const MAX_PACKET_ID = 65_535;
const LONGEST_WAIT_MS = 60_000;
/** A PUBLISH, before it gets its packet id and its stamp. */
const TEMPLATE = mqttPacket.generate({
  cmd: 'publish',
  topic: 'telemetry',
  payload: Buffer.alloc(PAYLOAD_BYTES, 'x'),
  qos: 1,
  messageId: 1,
  dup: false,
  retain: false,
});

export interface Published {
  readonly acknowledged: Serials;
  /** From PUBLISH to PUBACK. Only for a fleet: busy connections keep the queues full. */
  readonly pubacks?: Percentiles;
}

/** What the connections of one burst share. */
interface Burst {
  readonly id: number;
  readonly acknowledged: Serials;
  /** Only for a fleet. The times are by serial number. */
  readonly pubacks: { readonly sentAtMs: number[]; readonly latencies: Latencies } | undefined;
  sent: number;
  /** Each PUBACK is followed by another message. */
  refills: boolean;
}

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
    const { id, pubacks } = this.#burst;
    const bytes = Buffer.allocUnsafe(count * TEMPLATE.length);
    const sentAtMs = clockMs();
    for (let end = TEMPLATE.length; end <= bytes.length; end += TEMPLATE.length) {
      const serial = this.#burst.sent++;
      bytes.set(TEMPLATE, end - TEMPLATE.length);
      writeStamp(bytes, end, { burst: id, serial, sentAtMs });
      pubacks?.sentAtMs.push(sentAtMs);
      this.#packetId = (this.#packetId % MAX_PACKET_ID) + 1;
      this.#serialsByPacketId.set(this.#packetId, serial);
      bytes.writeUInt16BE(this.#packetId, end - PAYLOAD_BYTES - 2);
    }
    this.#client.write(bytes);
  }

  packet(firstByte: number, bytes: Buffer, start: number): void {
    if (firstByte >> 4 !== PACKET.puback) return;
    const packetId = bytes.readUInt16BE(start);
    const serial = this.#serialsByPacketId.get(packetId);
    if (serial === undefined) return;
    this.#serialsByPacketId.delete(packetId);
    const { acknowledged, pubacks } = this.#burst;
    acknowledged.add(serial);
    pubacks?.latencies.record(clockMs() - (pubacks.sentAtMs[serial] as number));
    this.#answers++;
  }

  flush(): void {
    if (this.#answers > 0 && this.#burst.refills) this.publish(this.#answers);
    this.#answers = 0;
  }
}

/** Publishes for `seconds`, and resolves when all is acknowledged. */
export async function publish(fleet: Fleet, workload: Workload, id: number, seconds: number): Promise<Published> {
  const { intervalSeconds, inFlight = 1 } = workload;
  const isBusy = intervalSeconds === undefined;
  const pubacks = isBusy ? undefined : { sentAtMs: [], latencies: new Latencies() };
  const burst: Burst = { id, pubacks, acknowledged: new Serials(), sent: 0, refills: isBusy };
  const publishers = fleet.clients.map((client) => new Publisher(client, burst));
  if (isBusy) {
    for (const publisher of publishers) publisher.publish(inFlight);
    await sleep(seconds * 1000);
    burst.refills = false;
  } else await pace(publishers, publishers.length / intervalSeconds, seconds);
  await until(() => burst.acknowledged.size === burst.sent || fleet.assertConnected(), LONGEST_WAIT_MS).catch(
    (error) => {
      throw new Error(`${burst.acknowledged.size} of ${burst.sent} messages were acknowledged: ${messageOf(error)}`);
    },
  );
  return { acknowledged: burst.acknowledged, pubacks: pubacks?.latencies.percentiles() };
}

/** Resolves at its PUBACK. */
export async function publishOnce(client: MqttClient, burst: number, serial: number): Promise<void> {
  const bytes = Buffer.from(TEMPLATE);
  writeStamp(bytes, bytes.length, { burst, serial, sentAtMs: clockMs() });
  await client.ask(bytes, 'puback');
}

/** Never waits for an answer, so that a server's stall shows in the latency of every message that it delays. */
async function pace(publishers: readonly Publisher[], rate: number, seconds: number): Promise<void> {
  const [startedAt, total] = [clockMs(), Math.round(rate * seconds)];
  for (let sent = 0; sent < total; await sleep(1)) {
    const due = Math.min(total, ((clockMs() - startedAt) / 1000) * rate);
    while (sent < due) publishers[sent++ % publishers.length]?.publish(1);
  }
}
