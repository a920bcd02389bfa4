// Many devices that join, and then report now and then.
import type { Fleet } from '../load/fleet.ts';
import { clockMs } from '../load/stamp.ts';
import type { Rig } from '../rig.ts';
import { ACTORS } from '../servers/actors.ts';
import type { Server } from '../servers/server.ts';
import { residentKilobytes } from '../usage.ts';
import { devicesOf, REPORT_INTERVAL_SECONDS, type Workload } from '../workloads.ts';
import { burst } from './burst.ts';
import { type Figures, joinFigureOf, type Timing } from './figures.ts';
import { finishJoins } from './joins.ts';
import { measure, type Work } from './measure.ts';
import { whileNotified } from './notifications.ts';

const RSS_SAMPLE_MS = 250;

export async function runFleet(
  rig: Rig,
  server: Server,
  fleet: Fleet,
  workload: Workload,
  timing: Timing,
): Promise<Figures> {
  const emptyKb = residentKilobytes(server.pid);
  const joins = await measureJoins(rig, server, fleet, workload);
  const report = (): Promise<Figures> => measureReports(rig, server, fleet, workload, timing);
  const { notificationsPerSecond } = workload;
  const reports = await (notificationsPerSecond ? whileNotified(rig, fleet, notificationsPerSecond, report) : report());
  const kbPerConnection = ((reports.rssMb as number) * 1024 - emptyKb) / workload.connections;
  return { ...reports, ...joins, ...(workload.measuresMemory && { kbPerConnection }) };
}

async function measureJoins(rig: Rig, server: Server, fleet: Fleet, workload: Workload): Promise<Figures> {
  const devices = devicesOf(workload);
  await rig.consumer.remote.beginJoins();
  const figures = await measureWithLookups(rig, server, async () => {
    await fleet.join(devices);
    const lastAtMs = clockMs();
    await finishJoins(rig.consumer, server.isAdapter ? devices.length : 0);
    return { count: devices.length, lastAtMs };
  });
  return {
    joinCpuUs: figures.cpuUs,
    joinsPerSecond: figures.perSecond,
    lookupsPerJoin: figures.lookupsPerMessage,
    refused: fleet.refused,
    ...Object.fromEntries(ACTORS.map((actor) => [joinFigureOf(actor), figures[`${actor}Us`]])),
  };
}

async function measureReports(
  rig: Rig,
  server: Server,
  fleet: Fleet,
  workload: Workload,
  timing: Timing,
): Promise<Figures> {
  const warmUpSeconds = Math.max(timing.warmUpSeconds, workload.measuresMemory ? timing.settleSeconds : 0);
  // In whole intervals, so that every device has reported, and none reports again before its time.
  const intervals = Math.max(1, Math.ceil(warmUpSeconds / REPORT_INTERVAL_SECONDS));
  await burst(rig, fleet, workload, intervals * REPORT_INTERVAL_SECONDS);

  // One reading would depend on where the garbage collector happens to be.
  const samplesKb = [residentKilobytes(server.pid)];
  let sampleError: unknown;
  using _sampler = setInterval(() => {
    try {
      samplesKb.push(residentKilobytes(server.pid));
    } catch (error) {
      sampleError = error;
    }
  }, RSS_SAMPLE_MS);
  const figures = await measureWithLookups(rig, server, () => burst(rig, fleet, workload, timing.seconds));
  if (sampleError !== undefined) throw sampleError;
  fleet.assertConnected();
  return { ...figures, rssMb: samplesKb.reduce((sum, kb) => sum + kb) / samplesKb.length / 1024 };
}

function measureWithLookups(rig: Rig, server: Server, work: () => Promise<Work>): Promise<Figures> {
  if (!server.isAdapter) return measure(rig, server, work);
  const registry = rig.computedRegistry.remote;
  return measure(rig, server, async () => {
    const before = await registry.lookups();
    const done = await work();
    const lookupsPerMessage = ((await registry.lookups()) - before) / done.count;
    return { ...done, figures: { ...done.figures, lookupsPerMessage } };
  });
}
