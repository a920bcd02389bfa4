// The payload of the Protobuf workload.
import { join } from 'node:path';
import protobuf from 'protobufjs';

export const PROTO_FILE = join(import.meta.dirname, 'reading.proto');
export const READING_TYPE = 'bench.Reading';
/** Follows the stamp once a reading is JSON. So a reading that was not mapped does not count as delivered. */
export const JSON_ENDING = '"}';

const FIELDS = {
  temperature: 21.5,
  batteryMv: 3000,
  uptimeSeconds: 86_400,
  doorOpen: true,
  position: { latitude: 52.52, longitude: 13.405 },
  samples: [12, -7, 130, 44, -260, 3, 0, 91],
};

export function encodeReading(bytes: number): Buffer {
  const type = protobuf.loadSync(PROTO_FILE).lookupType(READING_TYPE);
  const encode = (noteLength: number): Uint8Array => type.encode({ ...FIELDS, note: 'x'.repeat(noteLength) }).finish();
  return Buffer.from(encode(1 + bytes - encode(1).length));
}
