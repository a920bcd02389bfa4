import { asBuffer, ByteWriter } from '../util/byte-writer.ts';
import { Decoder } from './decoder.ts';
import { Encoder } from './encoder.ts';
import { SECTION } from './message.ts';

const MAP32 = 0xd1;
/** By a map's type: the bytes of that type, the size and the count. */
const MAP_HEADER_BYTES = new Map([
  [0xc1, 3],
  [MAP32, 9],
]);

type Changes = Readonly<Record<string, string | undefined>>;

/**
 * A message that `decodeMessage` accepts, with these application properties set, or removed if they are undefined.
 * Everything else keeps its bytes, and so its AMQP type.
 */
export function withApplicationProperties(message: Uint8Array, changes: Changes): Buffer {
  const bytes = asBuffer(message);
  const before: Buffer[] = [];
  const after: Buffer[] = [];
  let map: Buffer = Buffer.alloc(0);
  for (const decoder = new Decoder(bytes); !decoder.done; ) {
    const start = decoder.at;
    const code = decoder.descriptor();
    const valueStart = decoder.at;
    decoder.value();
    const isEarlier = typeof code === 'number' && code < SECTION.applicationProperties;
    if (code === SECTION.applicationProperties) map = bytes.subarray(valueStart, decoder.at);
    else (isEarlier ? before : after).push(bytes.subarray(start, decoder.at));
  }
  return Buffer.concat([...before, ...changedSection(map, changes), ...after]);
}

function changedSection(map: Buffer, changes: Changes): Buffer[] {
  const entries = new ByteWriter(map.length + 256);
  let count = 0;
  for (const decoder = new Decoder(map, MAP_HEADER_BYTES.get(map[0] ?? 0) ?? map.length); !decoder.done; ) {
    const start = decoder.at;
    const key = decoder.value();
    // A map whose count is odd ends with a key.
    if (decoder.done) break;
    decoder.value();
    if (typeof key === 'string' && Object.hasOwn(changes, key)) continue;
    entries.append(map.subarray(start, decoder.at));
    count += 2;
  }
  for (const [key, value] of Object.entries(changes)) {
    if (value === undefined) continue;
    new Encoder(entries).value(key).value(value);
    count += 2;
  }
  const header = Buffer.from([0x00, 0x53, SECTION.applicationProperties, MAP32, 0, 0, 0, 0, 0, 0, 0, 0]);
  header.writeUInt32BE(entries.length + 4, 4);
  header.writeUInt32BE(count, 8);
  return [header, entries.bytes.subarray(0, entries.length)];
}
