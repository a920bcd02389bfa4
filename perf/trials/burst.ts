import { setTimeout as sleep } from 'node:timers/promises';
import type { Fleet } from '../load/fleet.ts';
import { type Published, publish } from '../load/publishers.ts';
import { JSON_ENDING } from '../load/reading.ts';
import { assertDelivered } from '../load/serials.ts';
import { clockMs } from '../load/stamp.ts';
import type { Rig } from '../rig.ts';
import type { Workload } from '../workloads.ts';
import type { Work } from './measure.ts';

/** A message is lost if it is still missing when nothing has arrived for this long. */
const SILENCE_MS = 5000;
const POLL_MS = 20;

/** Begins and ends with nothing in flight, so that a server's backlog is paid for within the measurement. */
export async function burst(rig: Rig, fleet: Fleet, workload: Workload, seconds: number): Promise<Work> {
  const consumer = rig.consumer.remote;
  const id = await consumer.beginBurst(workload.payloadBytes, workload.protobuf ? JSON_ENDING.length : 0);
  const { acknowledged, pubacks, busyPerSecond }: Published =
    workload.kind === 'commands'
      ? { acknowledged: await consumer.sendCommands(workload, seconds) }
      : await publish(fleet, workload, id, seconds);
  await countUpTo(acknowledged.size, () => consumer.count());
  const { marks, count, lastAtMs, p50Ms, p99Ms } = await consumer.report();
  assertDelivered(acknowledged.marks, marks);
  const figures = { p50Ms, p99Ms, pubackP50Ms: pubacks?.p50Ms, pubackP99Ms: pubacks?.p99Ms, busyPerSecond };
  return { count, lastAtMs, figures };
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
