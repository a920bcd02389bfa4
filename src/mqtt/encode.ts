import { generate, type Packet, writeToStream } from 'mqtt-packet';
import type { Version } from './framer.ts';

// Its table of all 65,536 packet ids would cost each shard several megabytes.
writeToStream.cacheNumbers = false;

export function encodePacket(packet: Packet, version: Version): Buffer {
  return generate(packet, { protocolVersion: version === 5 ? 5 : 4 });
}
