import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import * as fc from 'fast-check';
import { Output } from '../../../../../src/actors/shard/transport/output.ts';

test('each connection gets its own packets and no others, in order, by the end of the turn', async (t) => {
  const packetUpTo = (bytes) => fc.record({ to: fc.nat(4), size: fc.oneof(fc.constant(0), fc.nat(40), fc.nat(bytes)) });
  // Small packets reach the limit on writes first, and large ones that on bytes.
  const turns = [40, 5000].map((bytes) => fc.array(packetUpTo(bytes), { maxLength: 400, size: 'max' }));
  const property = fc.asyncProperty(fc.oneof(...turns), async (packets) => {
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
