import { decodePacket } from '../../src/mqtt/client-packets.ts';
import { Framer } from '../../src/mqtt/framer.ts';

/** One whole packet other than a PUBLISH. */
export function decode(bytes, version) {
  const frame = new Framer(2 ** 20);
  const complete = frame.scan(bytes, 0, bytes.length, version);
  return complete === true ? decodePacket(bytes, frame, version) : complete;
}
