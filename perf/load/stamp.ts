// The last bytes of every payload say which message it is and when it was sent. They end the MQTT packet and the
// AMQP message alike, so a consumer needs to decode neither.

export const STAMP_BYTES = 16;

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
  bytes.writeUInt32LE(burst, end - 16);
  bytes.writeUInt32LE(serial, end - 12);
  bytes.writeDoubleLE(sentAtMs, end - 8);
}

export function readStamp(bytes: Buffer, end: number): Stamp {
  return {
    burst: bytes.readUInt32LE(end - 16),
    serial: bytes.readUInt32LE(end - 12),
    sentAtMs: bytes.readDoubleLE(end - 8),
  };
}
