// The last bytes of every payload say which message it is and when it was sent. They end the MQTT packet and the
// AMQP message alike, so a consumer needs to decode neither. They are digits in base 32, from "0" to "O".

const BASE = 32;
const ZERO = 0x30;
const DIGITS = { burst: 4, serial: 6, microseconds: 10 } as const;

export const STAMP_BYTES = DIGITS.burst + DIGITS.serial + DIGITS.microseconds;

/** hrtime is one clock for all processes of a machine, and `performance.now` the cheaper way to read it. */
const CLOCK_OFFSET_MS = Number(process.hrtime.bigint()) / 1e6 - performance.now();

export function clockMs(): number {
  return CLOCK_OFFSET_MS + performance.now();
}

export interface Stamp {
  /** Tells a message from a straggler of an earlier burst with the same serial number. */
  readonly burst: number;
  readonly serial: number;
  readonly sentAtMs: number;
}

export function writeStamp(bytes: Buffer, end: number, { burst, serial, sentAtMs }: Stamp): void {
  const start = end - STAMP_BYTES;
  writeNumber(bytes, start, DIGITS.burst, burst);
  writeNumber(bytes, start + DIGITS.burst, DIGITS.serial, serial);
  writeNumber(bytes, end - DIGITS.microseconds, DIGITS.microseconds, Math.round(sentAtMs * 1000));
}

export function readStamp(bytes: Buffer, end: number): Stamp {
  const start = end - STAMP_BYTES;
  return {
    burst: readNumber(bytes, start, DIGITS.burst),
    serial: readNumber(bytes, start + DIGITS.burst, DIGITS.serial),
    sentAtMs: readNumber(bytes, end - DIGITS.microseconds, DIGITS.microseconds) / 1000,
  };
}

function writeNumber(bytes: Buffer, start: number, digits: number, value: number): void {
  for (let at = start + digits - 1, rest = value; at >= start; at--, rest = Math.floor(rest / BASE)) {
    bytes[at] = ZERO + (rest & (BASE - 1));
  }
}

function readNumber(bytes: Buffer, start: number, digits: number): number {
  let value = 0;
  for (let at = start; at < start + digits; at++) value = value * BASE + (bytes[at] as number) - ZERO;
  return value;
}
