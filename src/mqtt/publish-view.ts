import { isUtf8 } from 'node:buffer';
import { type Failure, isFailure } from '../hono/failure.ts';
import { malformed, violation } from './field-reader.ts';
import {
  type Framer,
  MAX_PROPERTIES_SIZE,
  MAX_TOPIC_SIZE,
  PACKET,
  tooLarge,
  uint16At,
  type Version,
} from './framer.ts';

const DUP = 0b1000;
const RETAIN = 0b0001;

/** The fields of a PUBLISH, as offsets into the bytes that were read. One view serves a whole shard. */
export class PublishView {
  qos = 0;
  retain = false;
  /** QoS and retain, as they are in the first byte. */
  flags = 0;
  packetId = 0;
  topicStart = 0;
  topicEnd = 0;
  /** Before MQTT 5, this is `payloadStart`. */
  propertiesStart = 0;
  /** They are read only for a new route. */
  hasProperties = false;
  payloadStart = 0;
  payloadEnd = 0;

  read(bytes: Uint8Array, frame: Framer, version: Version): Failure | undefined {
    const { flags, bodyStart, end } = frame;
    this.qos = (flags >> 1) & 0b11;
    this.flags = flags & ~DUP;
    this.retain = (flags & RETAIN) !== 0;
    if (this.qos === 3) return malformed('both QoS bits are set'); // MQTT-3.3.1-4
    if (this.qos === 0 && flags & DUP && version !== 3) return malformed('DUP is set at QoS 0'); // MQTT-3.3.1-2
    this.topicStart = bodyStart + 2;
    if (this.topicStart > end) return cutShort();
    const topicSize = uint16At(bytes, bodyStart);
    this.topicEnd = this.topicStart + topicSize;
    let at = this.topicEnd + (this.qos > 0 ? 2 : 0);
    if (at > end) return cutShort();
    if (topicSize > MAX_TOPIC_SIZE) return tooLarge('topic', topicSize, MAX_TOPIC_SIZE);
    this.packetId = this.qos > 0 ? uint16At(bytes, this.topicEnd) : 0;
    if (this.qos > 0 && this.packetId === 0) return violation('the packet id is 0'); // MQTT-2.3.1-1
    this.propertiesStart = at;
    this.hasProperties = version === 5 && bytes[at] !== 0;
    if (version === 5) {
      const after = skipProperties(bytes, at, end);
      if (isFailure(after)) return after;
      at = after;
    }
    this.payloadStart = at;
    this.payloadEnd = end;
    return end - at > frame.maxPayloadSize ? tooLarge('payload', end - at, frame.maxPayloadSize) : undefined;
  }

  /**
   * Moves on to the packet behind this one, if that is whole and repeats this one: it has the same flags, topic and
   * properties, and no fault. Otherwise the view stays where it is.
   */
  readRepeat(bytes: Uint8Array, frame: Framer, end: number, version: Version): boolean {
    if (this.payloadEnd === end || frame.scan(bytes, this.payloadEnd, end, version) !== true) return false;
    if (frame.type !== PACKET.publish || frame.flags !== this.flags) return false;
    const { topicStart, topicEnd, propertiesStart, payloadStart } = this;
    const shift = frame.bodyStart + 2 - topicStart;
    const size = frame.end - payloadStart - shift;
    if (size < 0 || size > frame.maxPayloadSize) return false;
    if (!recurs(bytes, topicStart - 2, topicEnd, shift) || !recurs(bytes, propertiesStart, payloadStart, shift)) {
      return false;
    }
    const packetId = this.qos > 0 ? uint16At(bytes, topicEnd + shift) : 0;
    if (this.qos > 0 && packetId === 0) return false;
    this.packetId = packetId;
    this.topicStart = topicStart + shift;
    this.topicEnd = topicEnd + shift;
    this.propertiesStart = propertiesStart + shift;
    this.payloadStart = payloadStart + shift;
    this.payloadEnd = frame.end;
    return true;
  }

  /** The flags, topic and properties, one character for each byte. Packets with equal signatures are treated alike. */
  signature(bytes: Buffer): string {
    const topic = bytes.subarray(this.topicStart - 2, this.topicEnd);
    const properties = bytes.subarray(this.propertiesStart, this.payloadStart);
    return Buffer.concat([Uint8Array.of(this.flags), topic, properties]).toString('latin1');
  }

  hasSignature(bytes: Uint8Array, signature: string): boolean {
    const { topicStart, topicEnd, propertiesStart, payloadStart } = this;
    const size = 3 + topicEnd - topicStart + payloadStart - propertiesStart;
    if (signature.length !== size || signature.charCodeAt(0) !== this.flags) return false;
    // Backwards, since a gateway's topics differ at their ends.
    let place = size;
    for (let at = payloadStart; at > propertiesStart; ) if (bytes[--at] !== signature.charCodeAt(--place)) return false;
    for (let at = topicEnd; place > 1; ) if (bytes[--at] !== signature.charCodeAt(--place)) return false;
    return true;
  }

  topicName(bytes: Buffer): string | Failure {
    const raw = bytes.subarray(this.topicStart, this.topicEnd);
    if (!isUtf8(raw) || raw.includes(0)) return malformed('the topic is not valid UTF-8'); // MQTT-1.5.3-1 and -2
    const name = raw.toString();
    return /[+#]/.test(name) ? violation('the topic has a wildcard') : name; // MQTT-3.3.2-2
  }
}

/** Backwards, since a gateway's topics differ at their ends. */
function recurs(bytes: Uint8Array, start: number, end: number, shift: number): boolean {
  for (let at = end - 1; at >= start; at--) if (bytes[at] !== bytes[at + shift]) return false;
  return true;
}

function skipProperties(bytes: Uint8Array, start: number, end: number): number | Failure {
  const low = bytes[start] as number;
  const isLong = low >= 0x80;
  const sizeEnd = start + (isLong ? 2 : 1);
  if (sizeEnd > end) return cutShort();
  // A third length byte would mean more than the limit, as does any second byte that announces one.
  const size = isLong ? (low & 0x7f) + ((bytes[start + 1] as number) << 7) : low;
  const total = sizeEnd - start + size;
  if (total > MAX_PROPERTIES_SIZE) return tooLarge('list of properties', total, MAX_PROPERTIES_SIZE);
  return sizeEnd + size > end ? cutShort() : sizeEnd + size;
}

function cutShort(): Failure {
  return malformed('the PUBLISH ends before its fields do');
}
