// One workload on one server, once.
import { Fleet } from '../load/fleet.ts';
import { clockMs } from '../load/stamp.ts';
import type { Rig } from '../rig.ts';
import type { Server } from '../servers/server.ts';
import { devicesOf, type Workload } from '../workloads.ts';
import { burst } from './burst.ts';
import type { Figures, Timing } from './figures.ts';
import { measureJoins, runFleet } from './fleet.ts';
import { measure } from './measure.ts';
import { runReconnect } from './reconnect.ts';

/** Short, so that a broker that acknowledges before it delivers does not warm up with an ever longer queue. */
const WARM_UP_BURST_SECONDS = 1;

export async function runTrial(rig: Rig, server: Server, workload: Workload, timing: Timing): Promise<Figures> {
  const endpoint = workload.tls ? { port: server.tlsPort as number, trust: rig.tls.trust } : { port: server.port };
  using fleet = new Fleet(endpoint, devicesOf(workload));
  const run = { fleet: runFleet, joins: measureJoins, reconnect: runReconnect, busy: runBusy }[workload.kind];
  return await run(rig, server, fleet, workload, timing);
}

async function runBusy(rig: Rig, server: Server, fleet: Fleet, workload: Workload, timing: Timing): Promise<Figures> {
  await fleet.connect();
  const warmAt = clockMs() + timing.warmUpSeconds * 1000;
  do await burst(rig, fleet, workload, WARM_UP_BURST_SECONDS);
  while (clockMs() < warmAt);
  return measure(rig, server, () => burst(rig, fleet, workload, timing.seconds));
}
