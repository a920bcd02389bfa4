import assert from 'node:assert/strict';
import test from 'ava';
import * as fc from 'fast-check';
import { generate } from 'mqtt-packet';
import { isTopicFilter, matchesFilter } from '../../../src/mqtt/topics.ts';
import { decode } from '../../support/decode-packet.ts';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const text = fc.string({ unit: 'grapheme', minLength: 1 }).filter((value) => !/[+#$]/.test(value));
const bytes = fc.uint8Array().map((value) => Buffer.from(value));
const upTo = (max, min = 1) => fc.integer({ min, max });
const record = (fields, requiredKeys = Object.keys(fields)) =>
  fc.record(fields, { requiredKeys, noNullPrototype: true });
const someOf = (fields) => record(fields, Object.keys(fields).slice(0, 1));
const cmd = fc.constant;

function packets(version) {
  const properties = (fields) => (version === 5 ? { properties: someOf(fields) } : {});
  const messageId = upTo(0xffff);
  const will = record({
    topic: text,
    payload: bytes,
    qos: upTo(2, 0),
    retain: fc.boolean(),
    ...properties({ contentType: text, willDelayInterval: upTo(2 ** 31 - 1, 0), correlationData: bytes }),
  });
  const limits = {
    receiveMaximum: messageId,
    maximumPacketSize: upTo(2 ** 28),
    requestProblemInformation: fc.boolean(),
  };
  const connect = { cmd: cmd('connect'), protocolVersion: cmd(version), clientId: text, clean: fc.boolean() };
  const rest = { keepalive: upTo(0xffff, 0), username: text, password: bytes, will, ...properties(limits) };
  return fc.oneof(
    record({ ...connect, ...rest }, [...Object.keys(connect), 'username']),
    record({
      cmd: cmd('subscribe'),
      messageId,
      subscriptions: fc.array(record({ topic: text, qos: upTo(2, 0) }), { minLength: 1 }),
      ...properties({ subscriptionIdentifier: upTo(2 ** 28 - 1) }),
    }),
    record({ cmd: cmd('unsubscribe'), messageId, unsubscriptions: fc.array(text, { minLength: 1 }) }),
    record({ cmd: cmd('puback'), messageId, reasonCode: version === 5 ? fc.constantFrom(0, 0x80) : cmd(0) }),
    record({ cmd: cmd('disconnect'), ...properties({ reasonString: text }), reasonCode: cmd(version === 5 ? 4 : 0) }),
  );
}

for (const protocolVersion of [4, 5]) {
  test(`what mqtt-packet writes at level ${protocolVersion} is read back, and nothing refers to the bytes`, async (t) => {
    const check = (packet) => {
      const written = generate(packet, { protocolVersion });
      const read = decode(written, packet.cmd === 'connect' ? 0 : protocolVersion);
      written.fill(0);
      t.notThrows(() => assert.partialDeepStrictEqual(read, packet));
    };
    await fc.assert(fc.property(packets(protocolVersion), check), { seed: 1, numRuns: 300 });
  });
}

const faults = [
  ['a bad filter beside a real U+FFFD', '82 0c 0001 0003 efbfbd 00 0001 ff 00', 4],
  ['a cut-off character as long as U+FFFD', 'a2 0c 0001 0003 efbfbd 0003 f09f8c', 4],
  ['a bad username, with U+FFFD as password', '10 14 0004 4d515454 04 c2 0000 0000 0001 ff 0003 efbfbd', 0],
  ['a property that runs past the length of all', 'e0 06 00 02 1f 0001 61', 5],
  ['properties that are longer than their packet', 'e0 03 00 09 1f', 5],
];

for (const [title, packet, version] of faults) {
  test(`${title} is malformed`, (t) => t.like(decode(hex(packet), version), { reason: 'malformed-packet' }));
}

test('a replacement character that the client really sent is kept', (t) => {
  t.like(decode(hex('a2 07 0001 0003 efbfbd'), 4), { unsubscriptions: ['\uFFFD'] });
});

test('wildcards take whole levels', (t) => {
  const filters = ['#', '+', 'a/+/b', '/', '+/+/#', '', 'a#', '#/a', 'a/+b', 'a+/b', '##', '#\n'];
  t.deepEqual(filters.filter(isTopicFilter), filters.slice(0, 5));
  t.deepEqual(
    ['a/#', 'a/+', 'a/', 'a/b/#', '+', 'a/+/+', 'A/b'].filter((filter) => matchesFilter(filter, 'a/b')),
    ['a/#', 'a/+', 'a/b/#'],
  );
});
