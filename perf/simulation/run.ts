// One simulated fleet on a new adapter, with new peers.
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../src/hono/failure.ts';
import { startConsumer } from '../consumer/process.ts';
import { clockMs } from '../load/stamp.ts';
import { OUTPUT } from '../program.ts';
import { startComputedRegistry } from '../registry/process.ts';
import { ACTORS, type Actor } from '../servers/actors.ts';
import { peerAt, type Tuning } from '../servers/mooring.ts';
import { countUpTo } from '../trials/burst.ts';
import { finishJoins } from '../trials/joins.ts';
import { type CpuUse, residentKilobytes, watchCpu } from '../usage.ts';
import type { Plan } from './plan.ts';
import type { Pause } from './probe.ts';
import { type ProbedAdapter, startProbedAdapter } from './probed-adapter.ts';
import type { ByActor, SimulationFigures } from './results.ts';

const PAYLOAD_BYTES = 128;
/** The peers share the adapter's cores, and their own pauses must not end a long run. */
const PATIENCE = { REQUEST_TIMEOUT: 5000, LINK_ESTABLISHMENT_TIMEOUT: 5000, SEND_MESSAGE_TIMEOUT: 5000 };

export type Profile = 'hono1' | 'hono2';

interface Peers {
  readonly consumer: ReturnType<typeof startConsumer>;
  readonly computedRegistry: ReturnType<typeof startComputedRegistry>;
}

export async function simulate(plan: Plan, profile: Profile, tuning: Tuning): Promise<SimulationFigures> {
  await using cleanUp = new AsyncDisposableStack();
  const consumer = cleanUp.adopt(startConsumer(), (peer) => peer.stop());
  const computedRegistry = cleanUp.adopt(startComputedRegistry(), (peer) => peer.stop());
  const registryPort = await computedRegistry.remote.portFor({ maxAgeSeconds: plan.maxAgeSeconds });
  const ports = {
    MESSAGING: await consumer.remote.listen(),
    TENANT: registryPort,
    REGISTRATION: registryPort,
    CREDENTIALS: registryPort,
    ...(profile === 'hono2' && { COMMAND_ROUTER: registryPort }),
  };
  const peers = Object.entries(ports).map(([peer, port]) => peerAt(peer, port, PATIENCE));
  const env = Object.assign({ MOORING_PROFILE: profile }, ...peers, tuning.env);

  const directory = join(OUTPUT, `simulation-${process.pid}-${plan.devices}`);
  mkdirSync(directory, { recursive: true });
  const adapter = cleanUp.adopt(await startProbedAdapter({ ...tuning, env }, directory), (one) => one.stop());
  const figures = await measure(adapter, { consumer, computedRegistry }, plan, profile).catch((error) => {
    throw new Error(`${messageOf(error)}\nThe adapter's output is in ${directory}`);
  });
  await adapter.stop();
  rmSync(directory, { recursive: true });
  return figures;
}

async function measure(adapter: ProbedAdapter, peers: Peers, plan: Plan, profile: Profile): Promise<SimulationFigures> {
  const { devices } = plan;
  const registry = peers.computedRegistry.remote;
  const heaps = async (): Promise<ByActor> => byActor(await adapter.each((probe) => probe.heapBytes()), add);
  const pauses = async (): Promise<[ByActor, ByActor]> => {
    const taken = await adapter.each((probe) => probe.takePause());
    const longest = (clock: keyof Pause): ByActor =>
      byActor(
        taken.map(([actor, pause]) => [actor, pause[clock]]),
        Math.max,
      );
    return [longest('ms'), longest('cpuMs')];
  };

  const [emptyHeaps, emptyKb] = [await heaps(), residentKilobytes(adapter.pid)];
  // Forgets the pauses of the start and of that collection.
  await pauses();

  const [joinCpu, joinsStartedAt] = [watchCpu(adapter.pid), clockMs()];
  await adapter.each((probe) => probe.join(devices));
  const joinsPerSecond = (1000 * devices) / (clockMs() - joinsStartedAt);
  // In the hono2 profile the events are the Command Router's.
  await finishJoins(peers.consumer, profile === 'hono1' ? devices : 0);
  const [joinCpuUs, [joinPauseMs, joinPauseCpuMs]] = [cpuPer(devices, joinCpu()), await pauses()];

  await report(adapter, peers, plan, plan.warmUpReports);
  const messages = devices * plan.reports;
  const [lookupsBefore, cpu, startedAt] = [await registry.lookups(), watchCpu(adapter.pid), clockMs()];
  await report(adapter, peers, plan, plan.reports);
  const [cpuUs, [pauseMs, pauseCpuMs]] = [cpuPer(messages, cpu()), await pauses()];
  const lookupsPerMessage = ((await registry.lookups()) - lookupsBefore) / messages;
  const { lastAtMs, p99Ms } = await peers.consumer.remote.report();
  const perSecond = (1000 * messages) / (lastAtMs - startedAt);

  const rssKbPerDevice = (residentKilobytes(adapter.pid) - emptyKb) / devices;
  const grown = Object.entries(await heaps()).map(([name, bytes]) => [
    name,
    (bytes - (emptyHeaps[name as Actor] ?? 0)) / devices,
  ]);
  const heapBytesPerDevice: ByActor = Object.fromEntries(grown);
  return {
    cpuUs,
    joinCpuUs,
    heapBytesPerDevice,
    pauseMs,
    pauseCpuMs,
    joinPauseMs,
    joinPauseCpuMs,
    shards: byActor(await adapter.each((probe) => probe.shards()), add).all,
    rssKbPerDevice,
    perSecond,
    joinsPerSecond,
    lookupsPerMessage,
    p99Ms,
  };
}

/** Every message is acknowledged and has a serial number of its own, so counting the distinct arrivals is enough. */
async function report(adapter: ProbedAdapter, { consumer }: Peers, plan: Plan, reports: number): Promise<void> {
  const burst = await consumer.remote.beginBurst(PAYLOAD_BYTES);
  const { devices, intervalSeconds } = plan;
  const reporting = { devices, burst, payloadBytes: PAYLOAD_BYTES, intervalSeconds, reports };
  await adapter.each((probe) => probe.report(reporting));
  const sent = devices * reports;
  const arrived = await countUpTo(sent, () => consumer.remote.count());
  if (arrived !== sent) throw new Error(`${sent} messages were acknowledged, and ${arrived} delivered`);
}

function add(a: number, b: number): number {
  return a + b;
}

function byActor(values: readonly (readonly [Actor, number])[], combine: (a: number, b: number) => number): ByActor {
  const combined: { -readonly [Name in keyof ByActor]: ByActor[Name] } = { all: 0 };
  for (const [actor, value] of values) {
    for (const name of ['all', actor] as const) combined[name] = combine(combined[name] ?? 0, value);
  }
  return combined;
}

function cpuPer(count: number, { totalUs, threadsUs }: CpuUse): ByActor {
  const actors = ACTORS.filter((actor) => threadsUs.has(actor));
  return {
    all: totalUs / count,
    ...Object.fromEntries(actors.map((actor) => [actor, (threadsUs.get(actor) as number) / count])),
  };
}
