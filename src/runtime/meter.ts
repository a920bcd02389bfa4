import type { Meter } from '../hono/model.ts';

const CHARGED = 0;
const CEILING = 1;
const NO_CEILING = 2n ** 63n - 1n;

/** What this thread has charged in this turn to a meter without a ceiling. An atomic addition stalls the processor. */
let unbookedMeter: Meter | undefined;
let unbookedBytes = 0;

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
  if (meter[CEILING] === NO_CEILING) {
    chargeSoon(meter, billed);
    return true;
  }
  const before = Atomics.add(meter, CHARGED, BigInt(billed));
  if (before + BigInt(size) <= (meter[CEILING] as bigint)) return true;
  refund(meter, billed);
  return false;
}

function chargeSoon(meter: Meter, billed: number): void {
  if (meter !== unbookedMeter) {
    if (unbookedMeter === undefined) setImmediate(book);
    else book();
    unbookedMeter = meter;
  }
  unbookedBytes += billed;
}

function book(): void {
  if (unbookedMeter !== undefined) Atomics.add(unbookedMeter, CHARGED, BigInt(unbookedBytes));
  unbookedMeter = undefined;
  unbookedBytes = 0;
}

/** Takes back the charge for a message that could not be delivered. */
export function refund(meter: Meter, billed: number): void {
  Atomics.sub(meter, CHARGED, BigInt(billed));
}

/** All bytes charged since the meter was made. Without a ceiling, other threads' current turns may be missing. */
export function charged(meter: Meter): number {
  book();
  return Number(Atomics.load(meter, CHARGED));
}

/** Sets the reading of `charged` beyond which charges are refused. */
export function setCeiling(meter: Meter, ceiling: number | undefined): void {
  Atomics.store(meter, CEILING, ceiling === undefined ? NO_CEILING : BigInt(Math.floor(ceiling)));
}
