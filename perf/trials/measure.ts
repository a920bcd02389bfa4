import { clockMs } from '../load/stamp.ts';
import type { Rig } from '../rig.ts';
import { ACTORS } from '../servers/actors.ts';
import type { Server } from '../servers/server.ts';
import { watchCpu, watchFamilyCpu, watchSteal } from '../usage.ts';
import type { Figures } from './figures.ts';

/** What was done, and the figures that only the work itself knows. */
export interface Work {
  readonly count: number;
  readonly lastAtMs: number;
  readonly figures?: Figures;
}

export async function measure(rig: Rig, server: Server, work: () => Promise<Work>): Promise<Figures> {
  const [generatorCpu, consumerCpu] = [watchCpu(process.pid), watchCpu(rig.consumer.pid)];
  const { pid: registryPid, databasePid } = server.registry ?? {};
  const registryCpu = registryPid === undefined ? undefined : watchCpu(registryPid);
  const databaseUs = databasePid === undefined ? undefined : watchFamilyCpu(databasePid);
  const [serverCpu, stolen, startedAt] = [watchCpu(server.program.pid), watchSteal(), clockMs()];
  const { count, lastAtMs, figures: own } = await work();
  const { totalUs, threadsUs } = serverCpu();
  const figures: Figures = {
    cpuUs: totalUs / count,
    perSecond: (1000 * count) / (lastAtMs - startedAt),
    ...own,
    ...(registryCpu && { registryProcessUs: registryCpu().totalUs / count }),
    ...(databaseUs && { databaseUs: databaseUs() / count }),
    generatorUs: generatorCpu().totalUs / count,
    consumerUs: consumerCpu().totalUs / count,
    stealPercent: 100 * stolen(),
  };
  for (const actor of server.isMooring ? ACTORS : []) {
    const usedUs = threadsUs.get(actor);
    if (usedUs !== undefined) figures[`${actor}Us`] = usedUs / count;
  }
  return figures;
}
