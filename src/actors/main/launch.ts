import { getHeapStatistics, type HeapInfo } from 'node:v8';
import { type MessagePort, type ResourceLimits, Worker } from 'node:worker_threads';
import { BASE_MEMORY_BYTES } from '../../config/memory.ts';
import { type ActorKind, type ActorSeed, actorName } from '../../runtime/actor.ts';
import { hostActor } from '../../runtime/host.ts';
import { shardCount } from '../../runtime/shared-counters.ts';
import { workerUrl } from '../../util/worker-url.ts';
import { actorsFor, FACTORIES } from './topology.ts';

/**
 * V8 would let a burst grow the young generation to tens of megabytes, and gives them back only when the thread is
 * idle. With less than this, the logins that are under way would be copied at every collection.
 */
const YOUNG_GENERATION_MB: Readonly<Record<ActorKind, number>> = {
  shard: 12,
  downstream: 6,
  kafka: 24,
  registry: 12,
  command: 12,
  tracing: 12,
};
/** In a small container, it is at most this part of an actor's heap. */
const MAX_YOUNG_SHARE = 0.125;
const MIN_HEAP_MB = 64;
/** How the memory for devices is divided among the kinds of actor. V8 collects harder as a heap nears its limit. */
const HEAP_SHARES: Readonly<Record<ActorKind, number>> = {
  shard: 0.5,
  command: 0.25,
  registry: 0.15,
  downstream: 0.05,
  kafka: 0.05,
  tracing: 0.05,
};

export interface Thread {
  terminate(): Promise<unknown>;
  getHeapStatistics(): Promise<HeapInfo>;
}

/** Starts an actor's host on a thread of its own, or on this one. On this one, a crash ends the process. */
export function launch(seed: ActorSeed, port: MessagePort, onExit: (error: unknown) => void): Thread {
  if (seed.settings.runtime.singleThread) {
    hostActor(seed, port, FACTORIES[seed.id.kind]);
    return { terminate: async () => port.close(), getHeapStatistics: async () => getHeapStatistics() };
  }
  let crash: unknown;
  return new Worker(workerUrl('actor'), {
    name: actorName(seed.id),
    workerData: { seed, port },
    transferList: [port],
    resourceLimits: heapLimits(seed),
  })
    .on('error', (error) => {
      crash = error;
    })
    .once('exit', () => onExit(crash));
}

/** A heap's limit cannot be changed, so the older shards keep theirs when more are added. */
function heapLimits({ id, settings, counters }: ActorSeed): ResourceLimits {
  const ofSameKind = actorsFor(settings, shardCount(counters)).filter(({ kind }) => kind === id.kind).length;
  const bytes = ((settings.runtime.memoryLimitBytes - BASE_MEMORY_BYTES) * HEAP_SHARES[id.kind]) / ofSameKind;
  const heapMb = Math.max(MIN_HEAP_MB, Math.floor(bytes / 2 ** 20));
  const youngMb = Math.min(YOUNG_GENERATION_MB[id.kind], Math.floor(heapMb * MAX_YOUNG_SHARE));
  return { maxOldGenerationSizeMb: heapMb, maxYoungGenerationSizeMb: youngMb };
}
