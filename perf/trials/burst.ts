import { setTimeout as sleep } from 'node:timers/promises';
import type { ArrivalReport } from '../consumer/arrivals.ts';
import type { Fleet } from '../load/fleet.ts';
import { publish } from '../load/publishers.ts';
import { assertDelivered, type Serials } from '../load/serials.ts';
import { clockMs } from '../load/stamp.ts';
import type { Rig } from '../rig.ts';
import { PAYLOAD_BYTES, type Workload } from '../workloads.ts';
import type { Work } from './measure.ts';

/** A message is lost if it is still missing when nothing has arrived for this long. */
const SILENCE_MS = 5000;
const POLL_MS = 20;

/** Begins and ends with nothing in flight, so that a server's backlog is paid for within the measurement. */
export async function burst(rig: Rig, fleet: Fleet, workload: Workload, seconds: number): Promise<Work> {
  const id = await rig.consumer.remote.beginBurst(PAYLOAD_BYTES);
  const { acknowledged, pubacks } = await publish(fleet, workload, id, seconds);
  const { count, lastAtMs } = await confirmDelivery(rig, acknowledged);
  return { count, lastAtMs, figures: { pubackP50Ms: pubacks?.p50Ms, pubackP99Ms: pubacks?.p99Ms } };
}

/** Rejects unless every one of these messages reaches the consumer. */
export async function confirmDelivery({ consumer: { remote } }: Rig, acknowledged: Serials): Promise<ArrivalReport> {
  await countUpTo(acknowledged.size, () => remote.count());
  const report = await remote.report();
  assertDelivered(acknowledged.marks, report.marks);
  return report;
}

/** Resolves to the count when it has reached `expected`, or has stopped growing. */
export async function countUpTo(expected: number, read: () => Promise<number>): Promise<number> {
  let [reached, movedAt] = [0, clockMs()];
  while (reached < expected && clockMs() - movedAt < SILENCE_MS) {
    await sleep(POLL_MS);
    const count = await read();
    if (count > reached) [reached, movedAt] = [count, clockMs()];
  }
  return reached;
}
