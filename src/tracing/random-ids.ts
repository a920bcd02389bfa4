import { randomBytes } from 'node:crypto';

const POOL_BYTES = 16 * 1024;

export const TRACE_ID_DIGITS = 32;
export const SPAN_ID_DIGITS = 16;

/** Hex digits. One call into the random generator for each id would cost more than a whole message. */
const pool = Buffer.alloc(2 * POOL_BYTES);
let used = pool.length;

function take(digits: number): number {
  if (used + digits > pool.length) {
    pool.write(randomBytes(POOL_BYTES).toString('hex'), 'latin1');
    used = 0;
  }
  used += digits;
  return used - digits;
}

export function randomId(digits: number): string {
  const start = take(digits);
  return pool.toString('latin1', start, start + digits);
}

export function writeRandomId(bytes: Buffer, at: number, digits: number): void {
  const start = take(digits);
  for (let digit = 0; digit < digits; digit++) bytes[at + digit] = pool[start + digit] as number;
}
