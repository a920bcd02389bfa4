import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../src/hono/failure.ts';
import { OUTPUT } from './program.ts';
import type { Rig } from './rig.ts';
import type { Contender, Server } from './servers/server.ts';
import type { Figures, Timing } from './trials/figures.ts';
import { runTrial } from './trials/trial.ts';
import type { Workload } from './workloads.ts';

export interface Pairing {
  readonly workload: Workload;
  readonly contender: Contender;
}

export type Trial = { readonly workload: string; readonly server: string; readonly round: number } & (
  | { readonly figures: Figures }
  | { readonly error: string }
);

/** Each round runs every pairing once, so that a drift of the machine meets all servers alike. */
export async function* runRounds(
  rig: Rig,
  pairings: readonly Pairing[],
  rounds: number,
  timing: Timing,
): AsyncGenerator<Trial> {
  const kept = new Map<Contender, Server>();

  async function runOrStop(server: Server, workload: Workload, times: Timing): Promise<Figures> {
    try {
      return await runTrial(rig, server, workload, times);
    } catch (error) {
      await server.stop();
      const log = join(OUTPUT, `failed-${workload.name}-${server.pid}.log`);
      writeFileSync(log, server.output());
      throw new Error(`${messageOf(error)}\nThe server's output is in ${log}`);
    }
  }

  async function onKeptServer({ workload, contender }: Pairing, firstWarmUpSeconds: number): Promise<Figures> {
    const warm = kept.get(contender);
    const server = warm ?? (await contender.start(rig, workload));
    kept.delete(contender);
    const warmUpSeconds = Math.max(timing.warmUpSeconds, warm ? 0 : firstWarmUpSeconds);
    const figures = await runOrStop(server, workload, { ...timing, warmUpSeconds });
    kept.set(contender, server);
    return figures;
  }

  async function onNewServer({ workload, contender }: Pairing, started?: Promise<Server>): Promise<Figures> {
    const server = await (started ?? contender.start(rig, workload));
    const warmUpSeconds = Math.max(timing.warmUpSeconds, contender.firstWarmUpSeconds ?? 0);
    const figures = await runOrStop(server, workload, { ...timing, warmUpSeconds, ...contender.timing });
    await server.stop();
    return figures;
  }

  /** A memory trial's server must settle while empty too. It does so while the round's other trials run. */
  async function prepare(pairing: Pairing): Promise<() => Promise<Figures>> {
    const { workload, contender } = pairing;
    const { firstWarmUpSeconds } = contender;
    if (!workload.measuresMemory) {
      // A fleet must meet empty caches, and has a registry of its own.
      const isKept = firstWarmUpSeconds !== undefined && workload.kind !== 'fleet';
      return () => (isKept ? onKeptServer(pairing, firstWarmUpSeconds) : onNewServer(pairing));
    }
    const started = contender.start(rig, workload);
    await Promise.allSettled([started]);
    const settled = sleep(timing.settleSeconds * 1000);
    return () => settled.then(() => onNewServer(pairing, started));
  }

  for (let round = 1; round <= rounds; round++) {
    const prepared = await Array.fromAsync(pairings, async (pairing) => ({ ...pairing, run: await prepare(pairing) }));
    for (const { workload, contender, run } of prepared) {
      const result = await run().then(
        (figures) => ({ figures }),
        (error) => ({ error: messageOf(error) }),
      );
      yield { workload: workload.name, server: contender.name, round, ...result };
    }
  }
  for (const server of kept.values()) await server.stop();
}
