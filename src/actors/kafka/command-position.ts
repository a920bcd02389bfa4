// How far the internal command topic has been read. It is kept in shared memory, which outlives the actor.
import type { ReaderStart } from '../../kafka/topic-reader.ts';
import type { SharedCounters } from '../../runtime/shared-counters.ts';

const SINCE = 0;
const NEXT_OFFSET = 1;

/** Not at the topic's beginning: in Kubernetes, an earlier process of the same container may have left it behind. */
export function commandStart({ commandPosition }: SharedCounters): ReaderStart {
  Atomics.compareExchange(commandPosition, SINCE, 0n, BigInt(Date.now()));
  return {
    since: Number(Atomics.load(commandPosition, SINCE)),
    offset: Atomics.load(commandPosition, NEXT_OFFSET) || undefined,
  };
}

export function noteCommandRead({ commandPosition }: SharedCounters, offset: bigint): void {
  Atomics.store(commandPosition, NEXT_OFFSET, offset + 1n);
}
