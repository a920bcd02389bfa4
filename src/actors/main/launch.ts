import { type MessagePort, Worker } from 'node:worker_threads';
import { type ActorSeed, actorName } from '../../runtime/actor.ts';
import { hostActor } from '../../runtime/host.ts';
import { workerUrl } from '../../util/worker-url.ts';
import { FACTORIES } from './topology.ts';

/** V8 would let a burst grow the young generation to tens of megabytes per thread, and keep them. */
const YOUNG_GENERATION_MB = 12;

export interface Thread {
  terminate(): Promise<unknown>;
}

/** Starts an actor's host on a thread of its own, or on this one. On this one, a crash ends the process. */
export function launch(seed: ActorSeed, port: MessagePort, onExit: (error: unknown) => void): Thread {
  if (seed.settings.runtime.singleThread) {
    hostActor(seed, port, FACTORIES[seed.id.kind]);
    return { terminate: async () => port.close() };
  }
  let crash: unknown;
  return new Worker(workerUrl('actor'), {
    name: actorName(seed.id),
    workerData: { seed, port },
    transferList: [port],
    resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
  })
    .on('error', (error) => {
      crash = error;
    })
    .once('exit', () => onExit(crash));
}
