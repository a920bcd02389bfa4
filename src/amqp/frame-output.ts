import type { Socket } from 'node:net';
import { ByteWriter, putUint32 } from '../util/byte-writer.ts';
import { Encoder } from './encoder.ts';
import { encodePerformative, type OutgoingPerformative } from './performatives.ts';

const MAX_UNWRITTEN_BYTES = 4 * 1024 * 1024;

/** The size of a transfer frame up to its payload. */
export const TRANSFER_OVERHEAD = 33;
const HEADER_SIZE = 8;
const EMPTY_FRAME = Uint8Array.of(0, 0, 0, HEADER_SIZE, 2, 0, 0, 0);
/** The second word of a header: data offset, type, and room for the channel. */
const AMQP_FRAME = 0x0200_0000;
const TRUE = 0x41;
const FALSE = 0x42;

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
    const base = out.advance(HEADER_SIZE);
    encodePerformative(this.#encoder, performative);
    putUint32(out.bytes, base, out.length - base);
    putUint32(out.bytes, base + 4, AMQP_FRAME | channel);
    this.schedule();
  }

  writeTransfer(link: TransferHeader, id: number, source: Uint8Array, start: number, end: number, more: boolean): void {
    const out = this.#out;
    const base = out.advance(TRANSFER_OVERHEAD);
    out.append(source, start, end);
    putUint32(out.bytes, base, out.length - base);
    putTransfer(out.view, base, link, id, more);
    this.schedule();
  }

  /** For a part of a `MessageRun`. All of it is copied at once, and each message's room then becomes its header. */
  writeTransfers(link: TransferHeader, firstId: number, source: Uint8Array, start: number, end: number): void {
    const out = this.#out;
    const base = out.length;
    out.append(source, start, end);
    const { view } = out;
    for (let at = base, id = firstId; at < out.length; at += view.getUint32(at), id = (id + 1) | 0) {
      putTransfer(view, at, link, id, false);
    }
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
    else this.#writeToIdleSocket();
  };

  /** The kernel usually takes it all at once, and the buffer can serve again without a copy. */
  #writeToIdleSocket(): void {
    const out = this.#out;
    const socket = this.#socket;
    socket.write(out.bytes.subarray(0, out.length), this.#afterWrite);
    if (socket.writableLength > 0) out.exchange();
    out.length = 0;
  }
}

/** All but the frame's size. */
function putTransfer(view: DataView, at: number, link: TransferHeader, id: number, more: boolean): void {
  view.setUint32(at + 4, AMQP_FRAME | link.channel);
  view.setUint32(at + 8, 0x005314c0); // transfer, a list
  view.setUint16(at + 12, 0x1406); // of 20 bytes and 6 fields
  view.setUint8(at + 14, 0x70);
  view.setUint32(at + 15, link.handle);
  view.setUint8(at + 19, 0x70);
  view.setInt32(at + 20, id);
  view.setUint16(at + 24, 0xa004); // delivery-tag: the id again
  view.setInt32(at + 26, id);
  view.setUint8(at + 30, 0x43); // message-format 0
  view.setUint8(at + 31, link.presettled ? TRUE : FALSE);
  view.setUint8(at + 32, more ? TRUE : FALSE);
}
