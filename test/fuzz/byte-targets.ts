import assert from 'node:assert/strict';
import { generate, parser } from 'mqtt-packet';
import { isFailure } from '../../src/hono/failure.ts';
import { readElements } from '../../src/hono/x509/der.ts';
import { canonicalDn, printName, readName } from '../../src/hono/x509/dn.ts';
import { decodePacket } from '../../src/mqtt/client-packets.ts';
import { FieldReader } from '../../src/mqtt/field-reader.ts';
import { Framer, PACKET } from '../../src/mqtt/framer.ts';
import { readProperties } from '../../src/mqtt/properties.ts';
import { PublishView } from '../../src/mqtt/publish-view.ts';
import { NAMES } from '../support/distinguished-names.ts';
import { encodeName } from '../support/pki.ts';
import { mutateBytes, mutateText } from './mutate.ts';

const MAX_PAYLOAD = 160;
const userProperties = { unit: 'K' };
const will = { topic: 'gone', payload: 'x', qos: 1, properties: { willDelayInterval: 1 } };
const PACKETS = [
  { cmd: 'connect', clientId: 'c', username: 'a@t', password: Buffer.from('p'), properties: { receiveMaximum: 5 } },
  { cmd: 'connect', clientId: 'c', keepalive: 9, will },
  { cmd: 'publish', topic: 't', payload: 'x'.repeat(MAX_PAYLOAD), qos: 0 },
  { cmd: 'publish', topic: 'e/té/d', payload: '{}', qos: 1, messageId: 7, retain: true },
  { cmd: 'publish', topic: 't', payload: '1', qos: 1, messageId: 1, properties: { topicAlias: 1, userProperties } },
  { cmd: 'puback', messageId: 3 },
  { cmd: 'subscribe', messageId: 2, subscriptions: [{ topic: 'c///q/#', qos: 1 }], properties: { userProperties } },
  { cmd: 'unsubscribe', messageId: 4, unsubscriptions: ['c///q/#', 'e///#'] },
  { cmd: 'pingreq' },
  { cmd: 'disconnect' },
];

function readPublish(bytes, frame, version) {
  const view = new PublishView();
  const topic = view.read(bytes, frame, version) ?? view.topicName();
  if (isFailure(topic)) return topic;
  const packet = { topic, qos: view.qos, payload: bytes.subarray(view.payloadStart, view.payloadEnd) };
  assert(packet.payload.length <= MAX_PAYLOAD && !/[+#\0]/.test(topic));
  const whole = bytes.subarray(0, frame.end);
  const reader = new FieldReader(bytes, view.propertiesStart, view.payloadStart);
  if (view.hasProperties) readProperties(reader, 'publish');
  if (reader.fault !== undefined) return reader.fault;
  const readings = [];
  parser({ protocolVersion: version })
    .on('packet', (reading) => readings.push(reading))
    .parse(whole);
  const [reference] = readings;
  assert.partialDeepStrictEqual(reference, packet, 'mqtt-packet reads it otherwise');
  assert.equal(reference.payload.length, packet.payload.length);
  return packet;
}

/** Undefined while the packet is incomplete. `filler` stands for what an earlier read left in the buffer. */
function readPacket(input, version, filler) {
  const bytes = Buffer.concat([input, Buffer.alloc(16, filler)]);
  const frame = new Framer(MAX_PAYLOAD);
  const complete = input.length > 0 && frame.scan(bytes, 0, input.length, version);
  if (complete !== true) return complete || undefined;
  assert(frame.bodyStart >= 2 && frame.bodyStart <= frame.end && frame.end <= input.length);
  if (frame.type === PACKET.publish) return readPublish(bytes, frame, version);
  return decodePacket(bytes, frame, version);
}

export const packets = {
  generate(random) {
    const packet = random.pick(PACKETS);
    const protocolVersion = random.pick([4, 5]);
    const bytes = mutateBytes(random, generate({ ...packet, protocolVersion }, { protocolVersion }));
    // With a length that is true again, the damage gets past the framer.
    if (random.chance(0.5) && bytes.length >= 2 && bytes.length < 130) bytes[1] = bytes.length - 2;
    return { hex: bytes.toString('hex'), version: packet.cmd === 'connect' ? 0 : protocolVersion };
  },
  check({ hex, version }) {
    const [one, other] = [0x00, 0xff].map((filler) => readPacket(Buffer.from(hex, 'hex'), version, filler));
    assert.deepEqual(one, other, 'bytes beyond the input changed the result');
    return one !== undefined && !isFailure(one);
  },
};

function printed(bytes) {
  try {
    return printName(readName(readElements(bytes)[0]));
  } catch (error) {
    // Malformed DER is thrown by design, but never as a slip of the parser itself.
    if (error instanceof TypeError) throw error;
    return undefined;
  }
}

export const encodedNames = {
  generate: (random) => mutateBytes(random, encodeName(random.pick(NAMES)[1])).toString('hex'),
  check(hex) {
    const text = printed(Buffer.from(hex, 'hex'));
    assert(text === undefined || (text.isWellFormed() && !text.includes('\0')));
    return text !== undefined;
  },
};

export const nameValues = {
  generate: (random) => [mutateText(random, 'pump,O=Acme').toWellFormed(), mutateText(random, 'Acme').toWellFormed()],
  check([commonName, organisation]) {
    const key = canonicalDn(printed(encodeName([{ O: organisation }, { CN: commonName }])));
    assert.match(key.replace(/\\./gs, '_'), /^CN=[^,+=]*,O=[^,+=]*$/, 'a value passes for further attributes');
    return true;
  },
};

export const printedNames = {
  generate: (random) => mutateText(random, random.pick([...NAMES.map((row) => row[2]), 'cn = "a, b"; OID.2.5.4.5=4'])),
  check(text) {
    const key = canonicalDn(text);
    if (key !== undefined) assert.equal(canonicalDn(key), key, 'a canonical name is not its own canonical form');
    return key !== undefined;
  },
};
