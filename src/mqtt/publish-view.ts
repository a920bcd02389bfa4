import { isUtf8 } from 'node:buffer';
import { type Failure, isFailure } from '../hono/failure.ts';
import { malformed, violation } from './field-reader.ts';
import { type Framer, MAX_PROPERTIES_SIZE, MAX_TOPIC_SIZE, tooLarge, uint16At, type Version } from './framer.ts';

const DUP = 0b1000;
const RETAIN = 0b0001;
const NOTHING = Buffer.alloc(0);

/** The fields of a PUBLISH, as offsets into the bytes that were read. One view serves a whole shard. */
export class PublishView {
  bytes: Buffer = NOTHING;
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

  read(bytes: Buffer, frame: Framer, version: Version): Failure | undefined {
    const { flags, bodyStart, end } = frame;
    this.bytes = bytes;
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

  /** A view with bytes of its own, for a packet that must outlast the read that it came in. */
  copy(): PublishView {
    const copy = Object.assign(new PublishView(), this);
    const start = this.topicStart - 2;
    copy.bytes = Buffer.from(this.bytes.subarray(start, this.payloadEnd));
    copy.topicStart -= start;
    copy.topicEnd -= start;
    copy.propertiesStart -= start;
    copy.payloadStart -= start;
    copy.payloadEnd -= start;
    return copy;
  }

  payload(): Buffer {
    return this.bytes.subarray(this.payloadStart, this.payloadEnd);
  }

  /** The flags, topic and properties, one character for each byte. Packets with equal signatures are treated alike. */
  signature(): string {
    const { bytes } = this;
    const topic = bytes.subarray(this.topicStart - 2, this.topicEnd);
    const properties = bytes.subarray(this.propertiesStart, this.payloadStart);
    return Buffer.concat([Uint8Array.of(this.flags), topic, properties]).toString('latin1');
  }

  hasSignature(signature: string): boolean {
    const { bytes, topicStart, topicEnd, propertiesStart, payloadStart } = this;
    const size = 3 + topicEnd - topicStart + payloadStart - propertiesStart;
    if (signature.length !== size || signature.charCodeAt(0) !== this.flags) return false;
    // Backwards, since a gateway's topics differ at their ends.
    let place = size;
    for (let at = payloadStart; at > propertiesStart; ) if (bytes[--at] !== signature.charCodeAt(--place)) return false;
    for (let at = topicEnd; place > 1; ) if (bytes[--at] !== signature.charCodeAt(--place)) return false;
    return true;
  }

  /** Unchecked, to be shown. */
  rawTopic(): string {
    return this.bytes.toString('utf8', this.topicStart, this.topicEnd);
  }

  topicName(): string | Failure {
    const raw = this.bytes.subarray(this.topicStart, this.topicEnd);
    if (!isUtf8(raw) || raw.includes(0)) return malformed('the topic is not valid UTF-8'); // MQTT-1.5.3-1 and -2
    const name = raw.toString();
    return /[+#]/.test(name) ? violation('the topic has a wildcard') : name; // MQTT-3.3.2-2
  }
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
