import { getUint32 } from '../util/byte-writer.ts';
import { Decoder } from './decoder.ts';
import { decodePerformative, type Performative } from './performatives.ts';
import type { RheaTransport } from './rhea.ts';

const PROTOCOL_HEADER_SIZE = 8;
const FRAME_HEADER_SIZE = 8;
const AMQP_FRAME = 0;

export type FrameHandler = (channel: number, performative: Performative, payload: Buffer | undefined) => void;

/** Takes the frames of sessions out of rhea's input. rhea still gets the protocol header, open and close. */
export function interceptFrames(transport: RheaTransport, handle: FrameHandler): void {
  const passOn = transport.read.bind(transport);

  function readFrame(bytes: Buffer, start: number, end: number): void {
    const bodyStart = start + 4 * (bytes[start + 4] as number);
    if (bodyStart < start + FRAME_HEADER_SIZE || bodyStart > end || bytes[start + 5] !== AMQP_FRAME) {
      throw new RangeError('a frame header is malformed');
    }
    // A heartbeat.
    if (bodyStart === end) return;
    const decoder = new Decoder(bytes, bodyStart, end);
    const performative = decodePerformative(decoder);
    const channel = getUint32(bytes, start + 4) & 0xffff;
    if (performative === undefined) passOn(bytes.subarray(start, end));
    else handle(channel, performative, decoder.done ? undefined : bytes.subarray(decoder.at, end));
  }

  transport.read = (bytes) => {
    let at = transport.header_received ? 0 : passOn(bytes.subarray(0, PROTOCOL_HEADER_SIZE));
    while (transport.header_received && at + FRAME_HEADER_SIZE <= bytes.length) {
      const end = at + getUint32(bytes, at);
      if (end > bytes.length) break;
      readFrame(bytes, at, end);
      at = end;
    }
    return at;
  };
}
