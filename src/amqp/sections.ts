// Changes to an encoded message. Whatever is not changed keeps its bytes, and so its AMQP type. They throw if the
// sizes that its sections claim are wrong.
import { NEVER } from '../hono/command-expiry.ts';
import { asBuffer, ByteWriter } from '../util/byte-writer.ts';
import { Decoder } from './decoder.ts';
import { Encoder } from './encoder.ts';
import { SECTION } from './message.ts';

const PROPERTY_COUNT = 13;
const ABSOLUTE_EXPIRY_TIME = 8;
const MAX_TTL_MS = 0xffff_ffff;
const NULL = Buffer.of(0x40);

/** Reads a section's value, which is null if the message lacks it, and writes the section that takes its place. */
type Rewrite = (decoder: Decoder, encoder: Encoder) => void;

/** Application properties to set. One that is undefined is removed. */
export type PropertyChanges = Readonly<Record<string, string | undefined>>;

export function withApplicationProperties(message: Uint8Array, changes: PropertyChanges): Buffer {
  return withSection(asBuffer(message), SECTION.applicationProperties, (decoder, encoder) => {
    const kept = decoder.encodedEntries().filter(([key]) => typeof key === 'string' && !Object.hasOwn(changes, key));
    encoder.descriptor(SECTION.applicationProperties).map({ ...Object.fromEntries(kept), ...changes }, 'string');
  });
}

/**
 * Leaves out what concerned only the last hop. A broker goes by the ttl. Another instance needs the expiry time, as it
 * cannot tell how long the copy was kept.
 */
export function forNextHop(message: Uint8Array, expiresAt: number, now: number): Buffer {
  const leftMs = Math.max(1, expiresAt - now);
  const headed = withSection(asBuffer(message), SECTION.header, (decoder, encoder) => {
    const header = encoder.beginList(SECTION.header);
    encoder.boolean(decoder.beginFields().field() === true).null();
    encoder.uint(leftMs > MAX_TTL_MS ? undefined : leftMs).end(header, 3);
  });
  const copy = withSection(headed, SECTION.deliveryAnnotations, () => {});
  if (expiresAt === NEVER) return copy;
  return withSection(copy, SECTION.properties, (decoder, encoder) => {
    const properties = encoder.beginList(SECTION.properties);
    decoder.beginFields();
    for (let index = 0; index < PROPERTY_COUNT; index++) {
      const field = decoder.encodedField();
      if (index === ABSOLUTE_EXPIRY_TIME) encoder.timestamp(expiresAt);
      else encoder.value(field);
    }
    encoder.end(properties, PROPERTY_COUNT);
  });
}

function withSection(message: Buffer, code: number, rewrite: Rewrite): Buffer {
  const before: Buffer[] = [];
  const after: Buffer[] = [];
  let value: Buffer = NULL;
  for (const decoder = new Decoder(message); !decoder.done; ) {
    const start = decoder.at;
    const found = decoder.descriptor();
    if (found === code) value = message.subarray(decoder.at, decoder.skipValue());
    else
      (typeof found === 'number' && found < code ? before : after).push(message.subarray(start, decoder.skipValue()));
  }
  const section = new ByteWriter(value.length + 256);
  rewrite(new Decoder(value), new Encoder(section));
  return Buffer.concat([...before, section.bytes.subarray(0, section.length), ...after]);
}
