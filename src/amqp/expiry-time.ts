import { asBuffer, ByteWriter } from '../util/byte-writer.ts';
import { Decoder } from './decoder.ts';
import { Encoder } from './encoder.ts';
import { SECTION } from './message.ts';

const PROPERTY_COUNT = 13;
const ABSOLUTE_EXPIRY_TIME = 8;

/** A message that `decodeMessage` accepts and that has properties, with its `absolute-expiry-time` set. */
export function withExpiryTime(message: Uint8Array, expiresAt: number): Uint8Array {
  const bytes = asBuffer(message);
  const decoder = new Decoder(bytes);
  let start = 0;
  while (decoder.descriptor() !== SECTION.properties) start = decoder.skipValue();
  decoder.beginFields();
  const properties = new ByteWriter(256);
  const encoder = new Encoder(properties);
  const list = encoder.beginList(SECTION.properties);
  for (let index = 0; index < PROPERTY_COUNT; index++) {
    const field = decoder.encodedField();
    if (index === ABSOLUTE_EXPIRY_TIME) encoder.timestamp(expiresAt);
    else encoder.value(field);
  }
  encoder.end(list, PROPERTY_COUNT);
  decoder.endFields();
  const changed = properties.bytes.subarray(0, properties.length);
  return Buffer.concat([bytes.subarray(0, start), changed, bytes.subarray(decoder.at)]);
}
