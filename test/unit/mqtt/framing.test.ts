import test from 'ava';
import * as fc from 'fast-check';
import { generate, parser } from 'mqtt-packet';
import { Framer, MAX_TOPIC_SIZE } from '../../../src/mqtt/framer.ts';
import { PublishView } from '../../../src/mqtt/publish-view.ts';

const SEEDED = { seed: 20_261_220, numRuns: 300 };
const MAX_PAYLOAD = 300;

const publishes = fc.record({
  cmd: fc.constant('publish'),
  topic: fc.string({ unit: 'grapheme', minLength: 1, maxLength: 40 }).filter((topic) => !/[+#]/.test(topic)),
  payload: fc.uint8Array({ maxLength: MAX_PAYLOAD, size: 'max' }).map((bytes) => Buffer.from(bytes)),
  qos: fc.constantFrom(0, 1, 2),
  retain: fc.boolean(),
  messageId: fc.integer({ min: 1, max: 0xffff }),
  properties: fc.option(fc.record({ contentType: fc.string({ maxLength: 200, size: 'max' }) }), { nil: undefined }),
});
const versions = fc.constantFrom(4, 5);

function readPublish(bytes, version) {
  const frame = new Framer(MAX_PAYLOAD);
  const view = new PublishView();
  const complete = frame.scan(bytes, 0, bytes.length, version);
  const fault = complete === true ? view.read(bytes, frame, version) : complete;
  if (fault !== undefined) return fault;
  const { qos, retain, packetId, payloadStart, payloadEnd } = view;
  return { qos, retain, packetId, topic: view.topicName(), payload: bytes.subarray(payloadStart, payloadEnd) };
}

test('the PUBLISH view reads what mqtt-packet writes', async (t) => {
  await fc.assert(
    fc.property(publishes, versions, (packet, protocolVersion) => {
      const { qos, retain, topic, payload, messageId } = packet;
      const read = readPublish(generate(packet, { protocolVersion }), protocolVersion);
      t.deepEqual(read, { qos, retain, topic, payload, packetId: qos === 0 ? 0 : messageId });
    }),
    SEEDED,
  );
});

test('packets have the same bounds wherever the stream is cut', async (t) => {
  await fc.assert(
    fc.property(fc.array(publishes, { minLength: 1 }), versions, fc.nat(), (packets, protocolVersion, cut) => {
      const frames = packets.map((packet) => generate(packet, { protocolVersion }));
      const stream = Buffer.concat(frames);
      const available = cut % (stream.length + 1);
      // What lies beyond the bytes that have arrived is somebody else's, and must not matter.
      stream.fill(0xff, available);
      const frame = new Framer(MAX_PAYLOAD);
      let at = 0;
      for (const { length } of frames) {
        if (at >= available) break;
        t.is(frame.scan(stream, at, available, protocolVersion), at + length <= available);
        if (at + length <= available) t.is(frame.end, at + length);
        at += length;
      }
    }),
    SEEDED,
  );
});

test('whatever the view accepts of a damaged PUBLISH, mqtt-packet reads alike', async (t) => {
  let accepted = 0;
  await fc.assert(
    fc.property(publishes, fc.nat(12), fc.nat(255), (packet, position, byte) => {
      const bytes = generate(packet, { protocolVersion: 4 });
      bytes[position % bytes.length] = position % bytes.length === 0 ? 0x30 | (byte & 0x0f) : byte;
      const read = readPublish(bytes, 4);
      if (typeof read.topic !== 'string') return;
      accepted++;
      const end = read.payload.byteOffset - bytes.byteOffset + read.payload.length;
      const readings = [];
      parser()
        .on('packet', (reading) => readings.push(reading))
        .parse(bytes.subarray(0, end));
      t.like(readings[0], { topic: read.topic, payload: read.payload, qos: read.qos });
    }),
    SEEDED,
  );
  t.true(accepted > 30);
});

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

const earlyRefusals = [
  ['a huge length, from the header alone', '30 ff ff ff 7f', 4, 'packet-too-large'],
  ['a payload one byte too long, from the topic length', '30 b0 02 0001', 4, 'packet-too-large'],
  ['a topic too long', `30 ff 20 ${(MAX_TOPIC_SIZE + 1).toString(16)}`, 4, 'packet-too-large'],
  ['a length of five bytes', '30 80 80 80 80', 4, 'malformed-packet'],
  ['a TLS hello', '16', 0, 'tls-on-plain-port'],
  ['a PUBLISH before CONNECT', '30', 0, 'protocol-violation'],
];

for (const [title, bytes, version, reason] of earlyRefusals) {
  test(`the framer refuses ${title}`, (t) => {
    t.like(new Framer(MAX_PAYLOAD).scan(hex(bytes), 0, hex(bytes).length, version), { reason });
  });
}
