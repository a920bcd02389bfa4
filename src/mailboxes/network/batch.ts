// The data path between actors: one message each way per event-loop turn, however many MQTT messages it holds.
// Both are arrays, which cross threads faster than objects.
import type { Failure } from '../../hono/failure.ts';

/**
 * `records` has runs of encoded AMQP messages or packed Kafka records, laid out as a `MessageRun`. An address is
 * named once, and has its number until that is given to another.
 */
export type MessageBatch = readonly [
  id: number,
  count: number,
  records: Uint8Array<ArrayBuffer>,
  newAddresses: readonly (readonly [number: number, address: string])[],
];

/** The size of the buffers that go back and forth. Allocating one for each batch would keep the collector busy. */
export const BATCH_BYTES = 256 * 1024;

/** Where a run describes itself, in the room of its first message. */
export const RUN = { address: 4, end: 8, count: 12, largest: 16, kind: 20 } as const;

/** The messages of an `attach` run are empty, and ask only for the link. */
export const RUN_KIND = { unawaited: 0, awaited: 1, attach: 2 } as const;
export type RunKind = (typeof RUN_KIND)[keyof typeof RUN_KIND];

/** Each message has exactly one outcome. */
export type OutcomeBatch = readonly [
  /** In threes: a batch's id, a message's index in it, and how many from there. */
  accepted: readonly number[],
  failed: readonly (readonly [batchId: number, index: number, count: number, cause: Failure])[],
  /** Buffers of `BATCH_BYTES` that are free again. */
  spent: readonly ArrayBuffer[],
];
