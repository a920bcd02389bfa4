// The specification requires a body. Hono's notifications have none, and RabbitMQ 4 closes the link over that.
import { getUint32 } from '../util/byte-writer.ts';

const DESCRIBED_BY_BYTE = [0x00, 0x53] as const;
const FIRST_BODY_CODE = 0x75;
const EMPTY_DATA = Uint8Array.of(0x00, 0x53, FIRST_BODY_CODE, 0xa0, 0);

/** A copy of the message with an empty data section, or undefined if it needs none. */
export function withEmptyBody(source: Uint8Array, start: number, end: number): Uint8Array | undefined {
  let at = start;
  while (at < end) {
    const isKnown = source[at] === DESCRIBED_BY_BYTE[0] && source[at + 1] === DESCRIBED_BY_BYTE[1];
    if (!isKnown || (source[at + 2] as number) >= FIRST_BODY_CODE) return undefined;
    at += 3 + sizeOfValue(source, at + 3);
  }
  return Buffer.concat([source.subarray(start, end), EMPTY_DATA]);
}

/** The sections before the body are lists or maps. An empty list is one byte. */
function sizeOfValue(source: Uint8Array, at: number): number {
  const width = (source[at] as number) >> 4;
  if (width === 0xd) return 5 + getUint32(source, at + 1);
  return width === 0xc ? 2 + (source[at + 1] as number) : 1;
}
