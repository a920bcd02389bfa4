import { getUint32 } from '../util/byte-writer.ts';
import { Decoder } from './decoder.ts';
import { decodePerformative, type Performative } from './performatives.ts';
import type { RheaConnection, RheaTransport } from './rhea.ts';

const PROTOCOL_HEADER_SIZE = 8;
const FRAME_HEADER_SIZE = 8;
const AMQP_FRAME = 0;

export type FrameHandler = (channel: number, performative: Performative, payload: Buffer | undefined) => void;

/** A connection's input. The frames of sessions are read here. rhea gets SASL, the protocol header, open and close. */
export class FrameInput {
  readonly #rhea: RheaConnection;
  readonly #handle: FrameHandler;
  readonly #passOn: RheaTransport['read'];

  constructor(rhea: RheaConnection, handle: FrameHandler) {
    const transport = rhea.amqp_transport;
    this.#rhea = rhea;
    this.#handle = handle;
    this.#passOn = transport.read.bind(transport);
    transport.read = (bytes) => this.#readForRhea(bytes);
  }

  /** Throws if a frame is malformed. rhea sees only what it must, since it does much for each read. */
  receive(bytes: Buffer): void {
    const rhea = this.#rhea;
    const isAtFrame = rhea.amqp_transport.header_received && !rhea.frame_size && !rhea.previous_input;
    const used = isAtFrame ? this.#readSessionFrames(bytes, 0) : 0;
    if (used < bytes.length) rhea.input(bytes.subarray(used));
  }

  /** For input that rhea has begun, or has put together from several reads. */
  #readForRhea(bytes: Buffer): number {
    const transport = this.#rhea.amqp_transport;
    let at = transport.header_received ? 0 : this.#passOn(bytes.subarray(0, PROTOCOL_HEADER_SIZE));
    while (transport.header_received) {
      at = this.#readSessionFrames(bytes, at);
      const end = endOfFrame(bytes, at);
      if (end === undefined) break;
      this.#passOn(bytes.subarray(at, end));
      at = end;
    }
    return at;
  }

  /** Returns where the first frame begins that is rhea's, or is not whole. */
  #readSessionFrames(bytes: Buffer, start: number): number {
    let at = start;
    for (let end = endOfFrame(bytes, at); end !== undefined; end = endOfFrame(bytes, at)) {
      const bodyStart = at + 4 * (bytes[at + 4] as number);
      if (bodyStart < at + FRAME_HEADER_SIZE || bodyStart > end || bytes[at + 5] !== AMQP_FRAME) {
        throw new RangeError('a frame header is malformed');
      }
      // One without a body is a heartbeat.
      if (bodyStart < end) {
        const decoder = new Decoder(bytes, bodyStart, end);
        const performative = decodePerformative(decoder);
        if (performative === undefined) break;
        const channel = getUint32(bytes, at + 4) & 0xffff;
        this.#handle(channel, performative, decoder.done ? undefined : bytes.subarray(decoder.at, end));
      }
      at = end;
    }
    return at;
  }
}

function endOfFrame(bytes: Buffer, start: number): number | undefined {
  if (start + FRAME_HEADER_SIZE > bytes.length) return undefined;
  const end = start + getUint32(bytes, start);
  return end > bytes.length ? undefined : end;
}
