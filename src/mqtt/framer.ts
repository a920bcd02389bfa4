import { type Failure, failure } from '../hono/failure.ts';
import { malformed, PADDED_LENGTH, violation } from './field-reader.ts';

export const PACKET = {
  connect: 1,
  publish: 3,
  puback: 4,
  subscribe: 8,
  unsubscribe: 10,
  pingreq: 12,
  disconnect: 14,
} as const;

export const MAX_TOPIC_SIZE = 4096;
export const MAX_PROPERTIES_SIZE = 4096;
/** Room for a token, a certificate's worth of credentials, or a Will. */
const MIN_CONNECT_LIMIT = 16 * 1024;
const MAX_CONTROL_SIZE = 64 * 1024;
const LENGTH_FIELD = 2;
const MAX_LENGTH_BYTES = 4;
const TLS_HANDSHAKE = 0x16;

/** A protocol level, or 0 before the CONNECT has said which. */
export type Version = 0 | 3 | 4 | 5;

/**
 * Finds the bounds of one packet. It refuses a packet as soon as its first bytes show that it is too large, and
 * keeps its result in fields so that the hot path allocates nothing.
 */
export class Framer {
  type = 0;
  flags = 0;
  bodyStart = 0;
  end = 0;
  /** The length has more bytes than it needs, which MQTT 5 forbids. */
  isLengthPadded = false;
  readonly maxPayloadSize: number;

  constructor(maxPayloadSize: number) {
    this.maxPayloadSize = maxPayloadSize;
  }

  /** The largest PUBLISH that can be within all limits, as MQTT 5 counts it. */
  get maxPacketSize(): number {
    return 1 + MAX_LENGTH_BYTES + 2 * LENGTH_FIELD + MAX_TOPIC_SIZE + MAX_PROPERTIES_SIZE + this.maxPayloadSize;
  }

  get maxConnectSize(): number {
    return Math.max(MIN_CONNECT_LIMIT, this.maxPayloadSize);
  }

  /** True if a whole packet lies at `start`, false if more bytes are needed. */
  scan(bytes: Uint8Array, start: number, end: number, version: Version): boolean | Failure {
    const header = bytes[start] as number;
    if (version === 0 && header !== PACKET.connect << 4) return firstPacketFailure(header);
    let size = 0;
    let at = start + 1;
    for (let shift = 0; ; shift += 7) {
      if (shift === 7 * MAX_LENGTH_BYTES) return malformed('the length has more than four bytes');
      if (at === end) return false;
      const digit = bytes[at++] as number;
      size |= (digit & 0x7f) << shift;
      if (digit < 0x80) break;
    }
    this.isLengthPadded = at - start > 2 && bytes[at - 1] === 0;
    if (this.isLengthPadded && version === 5) return PADDED_LENGTH;
    this.type = header >> 4;
    this.flags = header & 0x0f;
    this.bodyStart = at;
    this.end = at + size;
    return (size > this.maxPayloadSize && this.#excess(bytes, end, size, version)) || this.end <= end;
  }

  #excess(bytes: Uint8Array, available: number, size: number, version: Version): Failure | undefined {
    if (this.type !== PACKET.publish) {
      const limit = this.type === PACKET.connect ? this.maxConnectSize : MAX_CONTROL_SIZE;
      return size > limit ? tooLarge('packet', size, limit) : undefined;
    }
    const at = this.bodyStart;
    const topicSize = at + LENGTH_FIELD <= available ? uint16At(bytes, at) : MAX_TOPIC_SIZE;
    if (topicSize > MAX_TOPIC_SIZE) return tooLarge('topic', topicSize, MAX_TOPIC_SIZE);
    const packetIdSize = this.flags & 0b0110 ? LENGTH_FIELD : 0;
    const leastPayload = size - LENGTH_FIELD - topicSize - packetIdSize - (version === 5 ? MAX_PROPERTIES_SIZE : 0);
    return leastPayload > this.maxPayloadSize ? tooLarge('payload', leastPayload, this.maxPayloadSize) : undefined;
  }
}

export function uint16At(bytes: Uint8Array, at: number): number {
  return ((bytes[at] as number) << 8) | (bytes[at + 1] as number);
}

export function tooLarge(part: string, size: number, limit: number): Failure {
  return failure('packet-too-large', `the ${part} has at least ${size} bytes, and the limit is ${limit}`);
}

function firstPacketFailure(header: number): Failure {
  if (header === TLS_HANDSHAKE) return failure('tls-on-plain-port', 'the client began a TLS handshake');
  if (header >> 4 === PACKET.connect) return malformed('the CONNECT has flags set'); // MQTT-2.2.2-2
  return violation('the first packet is not a CONNECT'); // MQTT-3.1.0-1
}
