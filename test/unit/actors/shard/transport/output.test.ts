import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import * as fc from 'fast-check';
import { Output } from '../../../../../src/actors/shard/transport/output.ts';

test('each connection gets its own packets and no others, in order, by the end of the turn', async (t) => {
  const packet = fc.record({ to: fc.nat(4), size: fc.oneof(fc.constant(0), fc.nat(40), fc.nat(5000)) });
  const property = fc.asyncProperty(fc.array(packet, { maxLength: 400, size: 'max' }), async (packets) => {
    const output = new Output();
    const [got, expected] = [0, 1].map(() => Array.from({ length: 5 }, () => ''));
    const sinks = got.map((_, at) => ({
      transmit(bytes, start, end) {
        got[at] += bytes.toString('hex', start, end);
      },
    }));
    for (const [serial, { to, size }] of packets.entries()) {
      const bytes = size === 0 ? Buffer.of(0x40, 2, serial >> 8, serial) : Buffer.alloc(size, serial);
      if (size === 0) output.writePuback(sinks[to], serial);
      else output.write(sinks[to], bytes);
      expected[to] += bytes.toString('hex');
    }
    await nextTurn();
    t.deepEqual(got, expected);
  });
  await fc.assert(property, { seed: 12, numRuns: 30 });
});
