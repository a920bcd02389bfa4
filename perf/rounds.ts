import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../src/hono/failure.ts';
import { OUTPUT } from './program.ts';
import type { Rig } from './rig.ts';
import { type Contender, type Server, stopServer } from './servers/server.ts';
import type { Figures, Timing } from './trials/figures.ts';
import { runTrial } from './trials/trial.ts';
import type { Workload } from './workloads.ts';

export interface Pairing {
  readonly workload: Workload;
  readonly contender: Contender;
}

export type Trial = {
  readonly workload: string;
  readonly server: string;
  readonly round: number;
  /** With the server's start and stop. */
  readonly seconds: number;
} & ({ readonly figures: Figures } | { readonly error: string });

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
      await stopServer(server);
      const log = join(OUTPUT, `failed-${workload.name}-${server.program.pid}.log`);
      writeFileSync(log, server.program.output());
      throw new Error(`${messageOf(error)}\nThe server's output is in ${log}`);
    }
  }

  async function onKeptServer({ workload, contender }: Pairing): Promise<Figures> {
    const warm = kept.get(contender);
    const server = warm ?? (await contender.start(rig, workload));
    kept.delete(contender);
    const warmUpSeconds = Math.max(timing.warmUpSeconds, warm ? 0 : (contender.firstWarmUpSeconds ?? 0));
    const figures = await runOrStop(server, workload, { ...timing, warmUpSeconds });
    kept.set(contender, server);
    return figures;
  }

  async function onNewServer({ workload, contender }: Pairing): Promise<Figures> {
    const server = await contender.start(rig, workload);
    const figures = await runOrStop(server, workload, { ...timing, ...contender.timing });
    await stopServer(server);
    return figures;
  }

  for (let round = 1; round <= rounds; round++) {
    for (const pairing of pairings) {
      const { workload, contender } = pairing;
      // Joins must meet empty caches.
      const isKept = contender.firstWarmUpSeconds !== undefined && workload.kind === 'busy';
      const startedAt = performance.now();
      const result = await (isKept ? onKeptServer : onNewServer)(pairing).then(
        (figures) => ({ figures }),
        (error) => ({ error: messageOf(error) }),
      );
      const seconds = Math.round((performance.now() - startedAt) / 1000);
      yield { workload: workload.name, server: contender.name, round, seconds, ...result };
    }
  }
  for (const server of kept.values()) await stopServer(server);
}
