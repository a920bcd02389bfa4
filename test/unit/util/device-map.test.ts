import test from 'ava';
import * as fc from 'fast-check';
import { DeviceMap } from '../../../src/util/device-map.ts';

test('it holds what a Map of pairs holds, whatever the ids contain', (t) => {
  const id = fc.constantFrom('', 'a', 'b', 'ab', 'a/b', '__proto__');
  const step = fc.tuple(fc.constantFrom('set', 'set', 'set', 'delete', 'delete', 'clear'), id, id);
  const property = fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
    const [ours, model] = [new DeviceMap(), new Map()];
    for (const [value, [method, ...ids]] of steps.entries()) {
      ours[method](...ids, value);
      model[method](JSON.stringify(ids), value);
      t.is(ours.get(...ids), model.get(JSON.stringify(ids)));
      t.is(ours.size, model.size);
      t.deepEqual([...ours.values()].sort(), [...model.values()].sort());
    }
  });
  fc.assert(property, { seed: 12, numRuns: 50 });
});
