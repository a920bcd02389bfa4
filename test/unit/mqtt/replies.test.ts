import test from 'ava';
import * as fc from 'fast-check';
import { generate } from 'mqtt-packet';
import { capabilitiesOf, publish } from '../../../src/mqtt/replies.ts';

test("a PUBLISH that is written by hand equals mqtt-packet's", async (t) => {
  const size = fc.oneof(fc.nat(200), fc.integer({ min: 16_350, max: 16_400 }), fc.constant(2_097_152));
  const messageId = fc.option(fc.integer({ min: 1, max: 0xffff }), { nil: undefined });
  const check = (topic, bytes, id) => {
    const fields = { topic, payload: Buffer.alloc(bytes, 'x'), messageId: id };
    const ours = publish(capabilitiesOf({ protocolVersion: 4 }), fields);
    t.true(generate({ cmd: 'publish', qos: id ? 1 : 0, ...fields }).equals(ours));
  };
  await fc.assert(fc.property(fc.string({ unit: 'grapheme', minLength: 1 }), size, messageId, check), { seed: 1 });
});
