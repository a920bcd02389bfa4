// The parts of Kafka's record format that need no client library.
import type { ByteWriter } from '../util/byte-writer.ts';
import type { RecordHeaders } from './record.ts';

const MAX_VARINT_BYTES = 5;

export function writeVarint(out: ByteWriter, value: number): void {
  out.reserve(MAX_VARINT_BYTES);
  let rest = zigzag(value);
  for (; rest > 0x7f; rest >>>= 7) out.bytes[out.length++] = rest | 0x80;
  out.bytes[out.length++] = rest;
}

export function varintSize(value: number): number {
  return Math.ceil((32 - Math.clz32(zigzag(value) | 1)) / 7);
}

export function writeField(out: ByteWriter, value: string | Uint8Array): void {
  const size = typeof value === 'string' ? Buffer.byteLength(value) : value.length;
  writeVarint(out, size);
  out.reserve(size);
  if (typeof value === 'string') out.length += out.bytes.write(value, out.length);
  else out.append(value);
}

export function writeHeaders(out: ByteWriter, headers: RecordHeaders): void {
  writeVarint(out, headers.length);
  for (const [name, text] of headers) {
    writeField(out, name);
    writeField(out, text);
  }
}

function zigzag(value: number): number {
  return ((value << 1) ^ (value >> 31)) >>> 0;
}
