import type { Socket } from 'node:net';
import { ByteWriter, putUint32 } from '../util/byte-writer.ts';
import { Encoder } from './encoder.ts';
import { encodePerformative, type OutgoingPerformative } from './performatives.ts';

const MAX_UNWRITTEN_BYTES = 4 * 1024 * 1024;

// biome-ignore format: one field a line
const TRANSFER = Uint8Array.of(
  0, 0, 0, 0, 2, 0, 0, 0, // frame size, data offset, type, channel
  0x00, 0x53, 0x14, 0xc0, 20, 6, // transfer: a list of 6 fields
  0x70, 0, 0, 0, 0, // handle
  0x70, 0, 0, 0, 0, // delivery-id
  0xa0, 4, 0, 0, 0, 0, // delivery-tag
  0x43, // message-format
  0x42, // settled
  0x42, // more
);
const AT = { channel: 6, handle: 15, id: 20, tag: 26, settled: 31, more: 32 } as const;
const HEADER_SIZE = 8;
const EMPTY_FRAME = Uint8Array.of(0, 0, 0, HEADER_SIZE, 2, 0, 0, 0);
const TRUE = 0x41;

export const TRANSFER_OVERHEAD = TRANSFER.length;

/** What a transfer frame says of its delivery. */
export interface TransferHeader {
  readonly channel: number;
  readonly handle: number;
  readonly presettled: boolean;
}

/** Collects a connection's frames and gives them to the socket in one write per event-loop turn. */
export class FrameOutput {
  readonly #socket: Socket;
  readonly #beforeFlush: () => void;
  readonly #afterWrite: () => void;
  readonly #out = new ByteWriter(16 * 1024);
  readonly #encoder = new Encoder(this.#out);
  #scheduled = false;
  #isNudged = false;

  constructor(socket: Socket, beforeFlush: () => void, afterWrite: () => void) {
    this.#socket = socket;
    this.#beforeFlush = beforeFlush;
    this.#afterWrite = afterWrite;
  }

  /** False while the peer is behind with reading. `afterWrite` is the time to ask again. */
  get hasRoom(): boolean {
    return this.#out.length + this.#socket.writableLength < MAX_UNWRITTEN_BYTES;
  }

  write(channel: number, performative: OutgoingPerformative): void {
    const out = this.#out;
    const base = out.length;
    out.append(TRANSFER, 0, HEADER_SIZE);
    encodePerformative(this.#encoder, performative);
    putUint32(out.bytes, base, out.length - base);
    out.bytes.writeUInt16BE(channel, base + AT.channel);
    this.schedule();
  }

  /** Transfers are the hot path, so they are copied from a template. */
  writeTransfer(link: TransferHeader, id: number, source: Uint8Array, start: number, end: number, more: boolean): void {
    const out = this.#out;
    const base = out.length;
    out.append(TRANSFER);
    const { bytes } = out;
    putUint32(bytes, base, TRANSFER_OVERHEAD + end - start);
    bytes[base + AT.channel] = link.channel >>> 8;
    bytes[base + AT.channel + 1] = link.channel;
    putUint32(bytes, base + AT.handle, link.handle);
    putUint32(bytes, base + AT.id, id);
    putUint32(bytes, base + AT.tag, id);
    if (link.presettled) bytes[base + AT.settled] = TRUE;
    if (more) bytes[base + AT.more] = TRUE;
    out.append(source, start, end);
    this.schedule();
  }

  /** Makes sure that something is written in this turn, if only an empty frame. */
  nudge(): void {
    this.#isNudged = true;
    this.schedule();
  }

  schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(this.flush);
  }

  readonly flush = (): void => {
    this.#beforeFlush();
    this.#scheduled = false;
    const out = this.#out;
    const socket = this.#socket;
    if (this.#isNudged && out.length === 0) out.append(EMPTY_FRAME);
    this.#isNudged = false;
    if (out.length === 0 || !socket.writable) out.length = 0;
    else if (socket.writableLength > 0 || 'encrypted' in socket) socket.write(out.take(), this.#afterWrite);
    else {
      // The kernel usually takes it all at once, and the buffer can serve again without a copy.
      socket.write(out.bytes.subarray(0, out.length), this.#afterWrite);
      if (socket.writableLength > 0) out.exchange();
      out.length = 0;
    }
  };
}
