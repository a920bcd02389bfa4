// Kafka's record format 2 and the request that carries it. The library's own encoder costs several times as much per
// record, and gives all partitions of a request the same producer epoch.

import {
  type CompressionAlgorithmValue,
  compressionsAlgorithms,
  crc32c,
  createAPI,
  ProduceAcks,
  produceV7,
  Writer,
} from '@platformatic/kafka';
import { ByteWriter } from '../util/byte-writer.ts';
import type { OutgoingRecord } from './record.ts';
import { varintSize, writeField, writeHeaders, writeVarint } from './record-fields.ts';

/** Offsets in a batch's header. */
const HEADER = {
  ...{ length: 8, leaderEpoch: 12, magic: 16, crc: 17, attributes: 21, lastOffsetDelta: 23, firstTime: 27 },
  ...{ maxTime: 35, producerId: 43, producerEpoch: 51, sequence: 53, count: 57, records: 61 },
} as const;

/** The most that a record takes in a batch beyond its content: its length, attributes, time and offset. */
export const RECORD_OVERHEAD = 16;
/** A request's length, its header but for the client id, and its fields before the first topic. */
const REQUEST_OVERHEAD = 26;
/** What precedes a batch in a request, but for its topic's name. */
const PART_OVERHEAD = 14;

/** What lets a broker recognise a batch that it has stored already. */
export interface ProducerSequence {
  readonly producerId: bigint;
  readonly epoch: number;
  readonly sequence: number;
}

export interface EncodedRecord {
  /** Key, value and headers. */
  readonly content: Uint8Array;
  readonly time: number;
}

export interface AddressedBatch {
  readonly topic: string;
  readonly partition: number;
  readonly bytes: Buffer;
}

/** Version 7 is the first that allows zstd, and is spoken from Kafka 2.1 on. */
export const PRODUCE = createAPI<[batches: readonly AddressedBatch[], timeoutMs: number], produceV7.ProduceResponse>(
  produceV7.api.key,
  produceV7.api.version,
  produceRequest,
  produceV7.parseResponse,
  false,
  false,
);

function produceRequest(batches: readonly AddressedBatch[], timeoutMs: number): Writer {
  const topics = Map.groupBy(batches, ({ topic }) => topic);
  const writer = Writer.create().appendString(null, false).appendInt16(ProduceAcks.ALL).appendInt32(timeoutMs);
  writer.appendInt32(topics.size);
  for (const [topic, ofTopic] of topics) {
    writer.appendString(topic, false).appendInt32(ofTopic.length);
    for (const { partition, bytes } of ofTopic) writer.appendInt32(partition).appendBytes(bytes, false);
  }
  return writer;
}

/** How many bytes a request of `requestBytes` has for its parts. */
export function roomForParts(requestBytes: number, clientId: string): number {
  return requestBytes - REQUEST_OVERHEAD - Buffer.byteLength(clientId);
}

/** The most that a batch takes in a request. */
export function sizeOfPart({ topic, bytes }: AddressedBatch): number {
  return PART_OVERHEAD + topic.length + bytes.length;
}

/** How many bytes a part of `partBytes` has for records. */
export function roomForRecords(partBytes: number, topic: string): number {
  return partBytes - PART_OVERHEAD - topic.length - HEADER.records;
}

export class RecordEncoder {
  readonly #out = new ByteWriter(512 * 1024);
  readonly #compression: CompressionAlgorithmValue;

  constructor(compression: CompressionAlgorithmValue) {
    this.#compression = compression;
  }

  content({ key, value, headers }: OutgoingRecord): Uint8Array {
    writeField(this.#out, key);
    if (value === undefined) writeVarint(this.#out, -1);
    else writeField(this.#out, value);
    if (headers instanceof Uint8Array) this.#out.append(headers);
    else writeHeaders(this.#out, headers);
    const content = Buffer.allocUnsafe(this.#out.length);
    this.#out.bytes.copy(content, 0, 0, content.length);
    this.#out.length = 0;
    return content;
  }

  /** Compression makes some data larger. If that would take the records beyond `room`, they stay as they are. */
  batch(records: readonly EncodedRecord[], { producerId, epoch, sequence }: ProducerSequence, room: number): Buffer {
    const firstTime = records[0]?.time ?? 0;
    let maxTime = firstTime;
    records.forEach(({ content, time }, index) => {
      const delay = (time - firstTime) | 0;
      maxTime = Math.max(maxTime, firstTime + delay);
      writeVarint(this.#out, 1 + varintSize(delay) + varintSize(index) + content.length);
      // The record's attributes, which are unused.
      writeVarint(this.#out, 0);
      writeVarint(this.#out, delay);
      writeVarint(this.#out, index);
      this.#out.append(content);
    });
    const { compressSync, bitmask } = compressionsAlgorithms[this.#compression];
    const plain = this.#out.take();
    const compressed = compressSync(plain);
    const fits = compressed.length <= room;
    const bytes = Buffer.concat([Buffer.alloc(HEADER.records), fits ? compressed : plain]);
    bytes.writeInt32BE(bytes.length - HEADER.leaderEpoch, HEADER.length);
    bytes.writeInt32BE(-1, HEADER.leaderEpoch);
    bytes.writeInt8(2, HEADER.magic);
    bytes.writeInt16BE(fits ? bitmask : 0, HEADER.attributes);
    bytes.writeInt32BE(records.length - 1, HEADER.lastOffsetDelta);
    bytes.writeBigInt64BE(BigInt(firstTime), HEADER.firstTime);
    bytes.writeBigInt64BE(BigInt(maxTime), HEADER.maxTime);
    bytes.writeBigInt64BE(producerId, HEADER.producerId);
    bytes.writeInt16BE(epoch, HEADER.producerEpoch);
    bytes.writeInt32BE(sequence, HEADER.sequence);
    bytes.writeInt32BE(records.length, HEADER.count);
    bytes.writeUInt32BE(crc32c(bytes.subarray(HEADER.attributes)), HEADER.crc);
    return bytes;
  }
}
