// What a broker needs changed in a message that was encoded as Hono does it. Only the sections concerned are read.
import { asBuffer, ByteWriter } from '../util/byte-writer.ts';
import { Decoder } from './decoder.ts';
import { Encoder } from './encoder.ts';
import { SECTION } from './message.ts';
import type { Product } from './peer-product.ts';

const EMPTY_DATA = Uint8Array.of(0x00, 0x53, SECTION.data, 0xa0, 0);
/** Those of a header after `durable`. */
const OTHER_HEADER_FIELDS = 4;
const SCRATCH_SIZE = 16 * 1024;

const out = new ByteWriter(SCRATCH_SIZE);
const encoder = new Encoder(out);

/**
 * A broker keeps only durable messages over a restart. RabbitMQ 4 also ends the session over an annotation without
 * `x-`, and the link over a message without a body, both of which Hono sends. The result is valid until the next call.
 */
export function forBroker(message: Uint8Array, product: Product, makeDurable: boolean): Uint8Array {
  const isStrict = product === 'rabbitmq4';
  if (!isStrict && !makeDurable) return message;
  // One large message must not pin its buffer for ever.
  if (out.bytes.length > SCRATCH_SIZE) out.exchange();
  out.length = 0;
  const decoder = new Decoder(asBuffer(message));
  if (makeDurable) writeDurableHeader(decoder);
  if (isStrict) copyStrictly(message, decoder);
  else out.append(message, decoder.at, message.length);
  return out.bytes.subarray(0, out.length);
}

function writeDurableHeader(decoder: Decoder): void {
  const header = encoder.beginList(SECTION.header);
  encoder.boolean(true);
  if (decoder.descriptor() !== SECTION.header) {
    decoder.at = 0;
    encoder.end(header, 1);
    return;
  }
  decoder.beginFields().skipFields(1);
  for (let field = 0; field < OTHER_HEADER_FIELDS; field++) encoder.value(decoder.encodedField());
  decoder.endFields();
  encoder.end(header, 1 + OTHER_HEADER_FIELDS);
}

function copyStrictly(message: Uint8Array, decoder: Decoder): void {
  while (!decoder.done) {
    const start = decoder.at;
    const code = decoder.descriptor();
    if (typeof code !== 'number' || code >= SECTION.data) {
      if (code === SECTION.footer) out.append(EMPTY_DATA);
      out.append(message, start, message.length);
      return;
    }
    if (code === SECTION.annotations) writeExtensionAnnotations(decoder);
    else out.append(message, start, decoder.skipValue());
  }
  out.append(EMPTY_DATA);
}

function writeExtensionAnnotations(decoder: Decoder): void {
  const kept = decoder.encodedEntries().filter(([key]) => typeof key === 'string' && key.startsWith('x-'));
  if (kept.length > 0) encoder.descriptor(SECTION.annotations).map(Object.fromEntries(kept), 'symbol');
}
