// The data path between actors: one message each way per event-loop turn, however many MQTT messages it holds.
import type { Failure } from '../../hono/failure.ts';

/** Records, each a header and then an encoded AMQP message or a packed Kafka record. A record without a message asks for the link. */
export interface MessageBatch {
  readonly addresses: readonly string[];
  readonly records: Uint8Array<ArrayBuffer>;
}

/** The size of the buffers that go back and forth. Allocating one for each batch would keep the collector busy. */
export const BATCH_BYTES = 256 * 1024;

/** Offsets in a record's header. `address` indexes the batch's addresses. */
export const RECORD = { ticket: 0, address: 4, size: 8, awaitsOutcome: 12, message: 13 } as const;

/** Each ticket comes back exactly once. */
export interface OutcomeBatch {
  readonly accepted: readonly number[];
  readonly failed: readonly (readonly [ticket: number, cause: Failure])[];
  /** Buffers of `BATCH_BYTES` that are free again. */
  readonly spent: readonly ArrayBuffer[];
  /** How long new messages can be held back at no cost, because slow consumers have enough waiting. */
  readonly slackMs: number;
}
