import test from 'ava';
import * as fc from 'fast-check';
import rhea from 'rhea';
import { SharedTemplates } from '../../../../../../src/actors/shard/session/publish/shared-templates.ts';
import { MessageTemplate } from '../../../../../../src/amqp/template.ts';
import { ByteWriter } from '../../../../../../src/util/byte-writer.ts';

const DEVICES = ['dev-1', 'dev-2', 'xyz-2', 'device-3', 'gerät'];
const compile = (id) => new MessageTemplate({ properties: { device_id: id, orig_address: `t/T/${id}` } });

test('devices that share a template each get their own id, in any order and however the buffer changes', async (t) => {
  const message = fc.record({
    device: fc.nat(DEVICES.length - 1),
    payload: fc.string({ minLength: 1, maxLength: 300, size: 'max' }),
    wall: fc.integer({ min: 0, max: 2 ** 42 }),
    afterwards: fc.constantFrom('append', 'append', 'take', 'exchange'),
  });
  const check = (messages) => {
    const [shared, tenant, out] = [new SharedTemplates(), {}, new ByteWriter(64)];
    const templates = DEVICES.map((id) => shared.get(tenant, 'telemetry', id, compile));
    const ids = new Set();
    for (const { device, payload, wall, afterwards } of messages) {
      const start = out.length;
      templates[device].write(out, Buffer.from(payload), 0, payload.length, { wall });
      const sent = rhea.message.decode(out.bytes.subarray(start, out.length));
      t.deepEqual(sent.application_properties, { device_id: DEVICES[device], orig_address: `t/T/${DEVICES[device]}` });
      t.deepEqual([sent.body.content.toString(), sent.creation_time.getTime()], [payload, wall]);
      ids.add(sent.message_id);
      if (afterwards !== 'append') out[afterwards]();
    }
    t.is(ids.size, messages.length);
  };
  await fc.assert(fc.property(fc.array(message, { size: 'medium' }), check), { seed: 5, numRuns: 20 });
});
