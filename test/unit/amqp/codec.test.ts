// Mooring's own encoder and decoder, against rhea's.
import test from 'ava';
import * as fc from 'fast-check';
import rhea from 'rhea';
import { Decoder } from '../../../src/amqp/decoder.ts';
import { decodeMessage, encodeMessage } from '../../../src/amqp/message.ts';

const RUNS = { seed: 1, numRuns: 300 };
const { types } = rhea;
const text = fc.oneof(fc.string({ unit: 'grapheme' }), fc.string({ minLength: 250, maxLength: 260 }));
const scalar = fc.oneof(
  text,
  fc.boolean(),
  fc.integer(),
  fc.maxSafeInteger(),
  fc.double({ noNaN: true }).filter((n) => n % 1),
);
const properties = fc.dictionary(
  text.filter((key) => key !== '__proto__'),
  scalar,
  { noNullPrototype: true },
);
const message = fc.record({
  id: text,
  subject: text,
  ttl: fc.nat(),
  time: fc.nat(2 ** 42),
  properties,
  body: fc.uint8Array({ maxLength: 600 }),
});

test('rhea reads what we write', async (t) => {
  const check = ({ id, subject, ttl, time, properties, body }) => {
    const read = rhea.message.decode(
      encodeMessage({ messageId: id, subject, ttlMs: ttl, creationTime: time, properties, body }),
    );
    t.deepEqual([read.message_id, read.subject, read.ttl, read.creation_time.getTime()], [id, subject, ttl, time]);
    t.deepEqual([read.application_properties, read.body.content], [properties, Buffer.from(body)]);
  };
  await fc.assert(fc.property(message, check), RUNS);
});

test('we read what rhea writes, and nothing that is cut short', async (t) => {
  const check = ({ id, subject, ttl, time, properties, body }) => {
    const fields = { message_id: id, subject, ttl, creation_time: new Date(time), application_properties: properties };
    const bytes = rhea.message.encode({ ...fields, body: rhea.message.data_section(Buffer.from(body)) });
    const read = decodeMessage(bytes);
    t.deepEqual([read.messageId, read.subject, read.ttlMs, read.creationTime], [id, subject, ttl, time]);
    t.deepEqual([{ ...read.properties }, read.body], [properties, Buffer.from(body)]);
    t.is(decodeMessage(bytes.subarray(0, -1)), undefined);
  };
  await fc.assert(fc.property(message, check), RUNS);
});

const UUID = Buffer.alloc(16, 7);
const VALUES = {
  ubyte: [types.wrap_ubyte(200), 200],
  byte: [types.wrap_byte(-3), -3],
  ushort: [types.wrap_ushort(60_000), 60_000],
  short: [types.wrap_short(-300), -300],
  float: [types.wrap_float(0.5), 0.5],
  char: [types.wrap_char(0x1f600), '😀'],
  symbol: [types.wrap_symbol('a'), 'a'],
  uuid: [types.wrap_uuid(UUID), UUID],
  'nested list': [types.wrap_list([[], [null, 'a']]), [[], [null, 'a']]],
  array: [types.wrap_array(['a', 'b'], 0xa3), ['a', 'b']],
};
for (const [name, [typed, expected]] of Object.entries(VALUES)) {
  test(`a ${name} is read`, (t) => {
    const writer = new types.Writer();
    writer.write(typed);
    t.deepEqual(new Decoder(writer.toBuffer()).value(), expected);
  });
}

test('an opaque field of any type is kept whole, and the next one is found', (t) => {
  const long = types.wrap_binary(Buffer.alloc(300));
  const more = [types.wrap_boolean(true), types.wrap_double(0.1), long, types.wrap_described([long], 0x28)];
  const bytesOf = (typed) => {
    const writer = new types.Writer();
    writer.write(typed);
    return writer.toBuffer();
  };
  for (const typed of [...Object.values(VALUES).map(([value]) => value), ...more]) {
    const bytes = bytesOf(types.wrap_list([typed, 'next']));
    const list = new Decoder(bytes).beginFields();
    t.deepEqual([list.opaqueField().bytes, list.field(), list.field()], [bytesOf(typed), 'next', null]);
    t.is(new Decoder(bytes).beginFields().skipFields(1).field(), 'next');
    t.throws(() => new Decoder(bytes.subarray(0, -7)).beginFields().opaqueField(), { instanceOf: RangeError });
  }
});

test('an id that is no string goes back unchanged', (t) => {
  const { messageId } = decodeMessage(rhea.message.encode({ message_id: types.wrap_uuid(UUID) }));
  t.true(encodeMessage({ correlationId: messageId }).includes(Buffer.concat([Buffer.of(0x98), UUID])));
});

test('a symbolic descriptor counts as its number', (t) => {
  const name = Buffer.from('amqp:data:binary');
  t.is(decodeMessage(Buffer.of(0, 0xa3, name.length, ...name, 0xa0, 1, 0x78)).body.toString(), 'x');
});

test('deep nesting is refused without overflowing the stack', (t) => {
  t.throws(() => new Decoder(Buffer.alloc(300_000, Buffer.of(0xc0, 1, 1))).value(), { message: /nested/ });
});
