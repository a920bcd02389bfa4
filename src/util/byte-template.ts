import type { ByteWriter } from './byte-writer.ts';
import type { Time } from './clock.ts';

/** The bytes that many messages begin with, encoded once. Each message copies them, fills gaps, and adds its payload. */
export abstract class ByteTemplate {
  /** One character for each byte. A string is one object, where a buffer is three in different places. */
  readonly fixed: string;

  constructor(fixed: Buffer) {
    this.fixed = fixed.toString('latin1');
  }

  get size(): number {
    return this.fixed.length;
  }

  write(out: ByteWriter, payload: Uint8Array, start: number, end: number, time: Time): void {
    const base = out.advance(this.size);
    out.bytes.write(this.fixed, base, this.size, 'latin1');
    this.fillGaps(out, base, end - start, time);
    out.append(payload, start, end);
  }

  /** For a copy that begins at `base`. */
  abstract fillGaps(out: ByteWriter, base: number, payloadSize: number, time: Time): void;
}
