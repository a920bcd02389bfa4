import type { Meter } from '../hono/model.ts';

const CHARGED = 0;
const CEILING = 1;
const NO_CEILING = 2n ** 63n - 1n;

export function createMeter(): Meter {
  const meter = new BigInt64Array(new SharedArrayBuffer(2 * BigInt64Array.BYTES_PER_ELEMENT));
  meter[CEILING] = NO_CEILING;
  return meter;
}

/** The size that counts: a payload rounded up to the tenant's minimum message size. */
export function billedSize(size: number, minimumMessageSize: number): number {
  return minimumMessageSize > 0 ? Math.ceil(size / minimumMessageSize) * minimumMessageSize : size;
}

/** Books `billed` bytes, unless `size` more would pass the ceiling. */
export function charge(meter: Meter, size: number, billed: number): boolean {
  if (size === 0) return true;
  const before = Atomics.add(meter, CHARGED, BigInt(billed));
  const ceiling = meter[CEILING] as bigint;
  if (ceiling === NO_CEILING || before + BigInt(size) <= ceiling) return true;
  refund(meter, billed);
  return false;
}

/** Takes back the charge for a message that could not be delivered. */
export function refund(meter: Meter, billed: number): void {
  Atomics.sub(meter, CHARGED, BigInt(billed));
}

/** All bytes charged since the meter was made. */
export function charged(meter: Meter): number {
  return Number(Atomics.load(meter, CHARGED));
}

/** Sets the reading of `charged` beyond which charges are refused. */
export function setCeiling(meter: Meter, ceiling: number | undefined): void {
  Atomics.store(meter, CEILING, ceiling === undefined ? NO_CEILING : BigInt(Math.floor(ceiling)));
}
