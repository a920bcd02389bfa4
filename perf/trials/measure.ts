import { clockMs } from '../load/stamp.ts';
import type { Rig } from '../rig.ts';
import type { Server } from '../servers/server.ts';
import { residentKilobytes, watchCpu, watchSteal } from '../usage.ts';
import type { Figures } from './figures.ts';

/** What was done, and the figures that only the work itself knows. */
export interface Work {
  readonly count: number;
  readonly lastAtMs: number;
  readonly figures?: Figures;
}

export async function measure(rig: Rig, server: Server, work: () => Promise<Work>): Promise<Figures> {
  const [generatorCpu, consumerCpu] = [watchCpu(process.pid), watchCpu(rig.consumer.pid)];
  const [serverCpu, startedAt] = [watchCpu(server.pid), clockMs()];
  const stolen = watchSteal();
  const { count, lastAtMs, figures: own } = await work();
  const { totalUs, systemUs, threadsUs } = serverCpu();
  const figures: Figures = {
    cpuUs: totalUs / count,
    systemUs: systemUs / count,
    perSecond: (1000 * count) / (lastAtMs - startedAt),
    rssMb: residentKilobytes(server.pid) / 1024,
    ...own,
    stealPercent: 100 * stolen(),
    generatorUs: generatorCpu().totalUs / count,
    consumerUs: consumerCpu().totalUs / count,
  };
  for (const actor of server.actors ?? []) {
    const usedUs = threadsUs.get(actor);
    if (usedUs !== undefined) figures[`${actor}Us`] = usedUs / count;
  }
  return figures;
}
