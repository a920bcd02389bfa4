// Many devices that join, and then report now and then.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Fleet } from '../load/fleet.ts';
import { publishOnce } from '../load/publishers.ts';
import { clockMs } from '../load/stamp.ts';
import { until } from '../peers.ts';
import { getText } from '../program.ts';
import type { Rig } from '../rig.ts';
import type { Registry } from '../servers/registry.ts';
import type { Server } from '../servers/server.ts';
import { residentKilobytes } from '../usage.ts';
import { PAYLOAD_BYTES, TENANT, type Workload } from '../workloads.ts';
import { burst } from './burst.ts';
import type { Figures, Timing } from './figures.ts';
import { finishJoins } from './joins.ts';
import { measure } from './measure.ts';

const RSS_SAMPLE_MS = 250;
/** Seldom, because the registry's CPU for the answer counts as the joins'. */
const STATUS_POLL_MS = 1000;

export async function runFleet(
  rig: Rig,
  server: Server,
  fleet: Fleet,
  workload: Workload,
  timing: Timing,
): Promise<Figures> {
  const { intervalSeconds = 1 } = workload;
  const measuresMemory = workload.measuresMemory && !server.hidesMemory;
  const { pid } = server.program;
  const settledAtMs = clockMs() + (measuresMemory ? timing.settleSeconds * 1000 : 0);
  const emptyKb = residentKilobytes(pid);
  const joins = await measureJoins(rig, server, fleet);

  await reportInTurn(rig, fleet);
  const warmUpSeconds = Math.max(timing.warmUpSeconds, (settledAtMs - clockMs()) / 1000);
  // In whole intervals, so that no device reports again before its time.
  const intervals = Math.ceil(warmUpSeconds / intervalSeconds);
  await burst(rig, fleet, workload, intervals * intervalSeconds);
  const [reports, fullKb] = await Promise.all([
    measure(rig, server, () => burst(rig, fleet, workload, timing.seconds)),
    measuresMemory ? meanKilobytes(pid, timing.seconds) : undefined,
  ]);
  fleet.assertConnected();
  return { ...reports, ...joins, ...(fullKb && { kbPerDevice: (fullKb - emptyKb) / workload.connections }) };
}

/** The CPU includes what the joins leave behind: `ttd` events, control links and status reports. */
export async function measureJoins(rig: Rig, server: Server, fleet: Fleet): Promise<Figures> {
  const count = fleet.devices.length;
  await rig.consumer.remote.beginJoins();
  const costs = await measure(rig, server, async () => {
    await fleet.join();
    const lastAtMs = clockMs();
    if (server.registry) await finishJoins(rig.consumer, count);
    if (server.registry && server.isMooring) await untilConnected(server.registry, count);
    return { count, lastAtMs };
  });
  const figures = Object.entries(costs).map(([cost, value]) => [`join.${cost}`, value]);
  return { ...Object.fromEntries(figures), retries: fleet.retries };
}

/** Hono asks the registry at a device's first message, and disconnects it if too many such requests are under way. */
async function reportInTurn(rig: Rig, fleet: Fleet): Promise<void> {
  const id = await rig.consumer.remote.beginBurst(PAYLOAD_BYTES);
  await fleet.eachInTurn((client, serial) => publishOnce(client, id, serial));
}

async function untilConnected({ http }: Registry, count: number): Promise<void> {
  const connected = async (): Promise<number> =>
    JSON.parse(await getText(http, `/v1/status/${TENANT}?connected=true&pageSize=1`)).total;
  await until(async () => (await connected()) === count || sleep(STATUS_POLL_MS)).catch(async () => {
    throw new Error(`the registry has ${await connected()} of ${count} devices as connected`);
  });
}

/** One reading would depend on where the garbage collector happens to be. */
async function meanKilobytes(pid: number, seconds: number): Promise<number> {
  const samples = Math.ceil((1000 * seconds) / RSS_SAMPLE_MS);
  let sum = 0;
  for (let taken = 0; taken < samples; taken++, await sleep(RSS_SAMPLE_MS)) sum += residentKilobytes(pid);
  return sum / samples;
}
