// One workload on one server, once.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ArrivalReport } from './consumer/arrivals.ts';
import { Fleet } from './load/fleet.ts';
import { publish } from './load/publishers.ts';
import { answerCommands } from './load/responders.ts';
import { assertDelivered } from './load/serials.ts';
import { clockMs } from './load/stamp.ts';
import type { Rig } from './rig.ts';
import type { Actor, Server } from './servers/server.ts';
import { cpuMicroseconds, residentKilobytes, threadMicroseconds } from './usage.ts';
import { devicesOf, type Workload } from './workloads.ts';

/** A message is lost if it is still missing when nothing has arrived for this long. */
const SILENCE_MS = 5000;
const POLL_MS = 20;
/** Short, so that a broker that acknowledges before it delivers does not warm up with an ever longer queue. */
const WARM_UP_BURST_SECONDS = 1;

export interface Timing {
  readonly warmUpSeconds: number;
  readonly seconds: number;
  readonly settleSeconds: number;
}

/** Rates and CPU are per delivered message, or per connection if the workload only connects. */
export type Figure =
  | 'cpuUs'
  | 'systemUs'
  | 'perSecond'
  | 'rssMb'
  | 'p50Ms'
  | 'p99Ms'
  | 'generatorUs'
  | 'consumerUs'
  | 'refused'
  | 'kbPerConnection'
  | `${Actor}Us`;

export type Figures = Partial<Record<Figure, number>>;

export async function runTrial(rig: Rig, server: Server, workload: Workload, timing: Timing): Promise<Figures> {
  const endpoint = workload.tls ? { port: server.tlsPort as number, trust: rig.tls.trust } : { port: server.port };
  using fleet = new Fleet(endpoint, server.sharedLogin);
  const devices = devicesOf(workload);

  if (workload.kind === 'idle' || workload.kind === 'storm') {
    const emptyKb = residentKilobytes(server.pid);
    const figures = await measure(rig, server, async () => {
      await fleet.connect(devices, workload.kind === 'storm' ? devices.length : undefined);
      return { count: devices.length, lastAtMs: clockMs() };
    });
    if (workload.kind === 'idle') await sleep(timing.settleSeconds * 1000);
    fleet.assertConnected();
    const fullKb = residentKilobytes(server.pid);
    const kbPerConnection = (fullKb - emptyKb) / devices.length;
    return { ...figures, refused: fleet.refused, rssMb: fullKb / 1024, kbPerConnection };
  }

  await fleet.connect(devices);
  if (workload.kind === 'commands') await answerCommands(fleet);
  const warmAt = clockMs() + timing.warmUpSeconds * 1000;
  do await burst(rig, fleet, workload, WARM_UP_BURST_SECONDS);
  while (clockMs() < warmAt);
  return await measure(rig, server, () => burst(rig, fleet, workload, timing.seconds));
}

/** Begins and ends with nothing in flight, so that a server's backlog is paid for within the measurement. */
async function burst(rig: Rig, fleet: Fleet, workload: Workload, seconds: number): Promise<ArrivalReport> {
  const consumer = rig.consumer.remote;
  const id = await consumer.beginBurst(workload.payloadBytes);
  const acknowledged = await (workload.kind === 'commands'
    ? consumer.sendCommands(workload, seconds)
    : publish(fleet, workload, id, seconds));
  let [arrived, movedAt] = [0, clockMs()];
  while (arrived < acknowledged.size && clockMs() - movedAt < SILENCE_MS) {
    await sleep(POLL_MS);
    const count = await consumer.count();
    if (count > arrived) [arrived, movedAt] = [count, clockMs()];
  }
  const report = await consumer.report();
  assertDelivered(acknowledged.marks, report.marks);
  return report;
}

type Work = Pick<ArrivalReport, 'count' | 'lastAtMs'> & Partial<ArrivalReport>;

async function measure(rig: Rig, server: Server, work: () => Promise<Work>): Promise<Figures> {
  const readCpu = () => ({
    server: cpuMicroseconds(server.pid),
    threads: threadMicroseconds(server.pid),
    generator: cpuMicroseconds(process.pid).total,
    consumer: cpuMicroseconds(rig.consumer.pid).total,
  });
  const [before, startedAt] = [readCpu(), clockMs()];
  const { count, lastAtMs, p50Ms, p99Ms } = await work();
  const after = readCpu();
  const figures: Figures = {
    cpuUs: (after.server.total - before.server.total) / count,
    systemUs: (after.server.system - before.server.system) / count,
    perSecond: (1000 * count) / (lastAtMs - startedAt),
    rssMb: residentKilobytes(server.pid) / 1024,
    p50Ms,
    p99Ms,
    generatorUs: (after.generator - before.generator) / count,
    consumerUs: (after.consumer - before.consumer) / count,
  };
  for (const actor of server.actors ?? []) {
    const usedUs = after.threads.get(actor);
    if (usedUs !== undefined) figures[`${actor}Us`] = (usedUs - (before.threads.get(actor) ?? 0)) / count;
  }
  return figures;
}
