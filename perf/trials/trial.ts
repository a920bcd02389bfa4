// One workload on one server, once.
import { setTimeout as sleep } from 'node:timers/promises';
import { Fleet } from '../load/fleet.ts';
import { fetchSession } from '../load/mqtt-client.ts';
import { answerCommands } from '../load/responders.ts';
import { clockMs } from '../load/stamp.ts';
import type { Rig } from '../rig.ts';
import type { Server } from '../servers/server.ts';
import { residentKilobytes } from '../usage.ts';
import { devicesOf, type Workload } from '../workloads.ts';
import { burst } from './burst.ts';
import type { Figures, Timing } from './figures.ts';
import { runFleet } from './fleet.ts';
import { measure } from './measure.ts';

/** Short, so that a broker that acknowledges before it delivers does not warm up with an ever longer queue. */
const WARM_UP_BURST_SECONDS = 1;

export async function runTrial(rig: Rig, server: Server, workload: Workload, timing: Timing): Promise<Figures> {
  const address = workload.tls ? { port: server.tlsPort as number, trust: rig.tls.trust } : { port: server.port };
  const session = workload.resumes ? await fetchSession(address) : undefined;
  using fleet = new Fleet({ ...address, session, mqtt5: workload.mqtt5 }, server.sharedLogin);
  if (workload.kind === 'fleet') return await runFleet(rig, server, fleet, workload, timing);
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
