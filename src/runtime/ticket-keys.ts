// The keys of TLS session tickets. Main replaces them, and every shard reads them from shared memory.
import { randomFillSync } from 'node:crypto';

const KEYS_SIZE = 48;

export interface TicketKeys {
  /** One cell: how often they have been replaced. */
  readonly generation: Int32Array;
  /** Two places, used in turn, so that a reader never sees half of the new keys. */
  readonly places: Uint8Array;
}

export function createTicketKeys(): TicketKeys {
  const places = randomFillSync(new Uint8Array(new SharedArrayBuffer(2 * KEYS_SIZE)));
  return { generation: new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT)), places };
}

/** No ticket that was issued before can be used. */
export function replaceTicketKeys(keys: TicketKeys): void {
  randomFillSync(placeOf(keys, Atomics.load(keys.generation, 0) + 1));
  Atomics.add(keys.generation, 0, 1);
}

export function readTicketKeys(keys: TicketKeys): [generation: number, keys: Buffer] {
  const generation = Atomics.load(keys.generation, 0);
  return [generation, Buffer.from(placeOf(keys, generation))];
}

function placeOf({ places }: TicketKeys, generation: number): Uint8Array {
  const start = (generation & 1) * KEYS_SIZE;
  return places.subarray(start, start + KEYS_SIZE);
}
