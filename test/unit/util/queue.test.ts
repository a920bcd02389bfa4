import test from 'ava';
import * as fc from 'fast-check';
import { Queue } from '../../../src/util/queue.ts';

test('a queue behaves like an array, however it wraps and grows', async (t) => {
  const steps = fc.array(fc.tuple(fc.constantFrom('push', 'push', 'shift', 'vacate'), fc.nat(20)), { size: 'large' });
  const check = (actions) => {
    const [queue, model] = [new Queue(), []];
    for (const [action, value] of actions) {
      if (action === 'push') model.push(value) && queue.push(value);
      else if (action === 'shift') t.is(queue.shift(), model.shift());
      else t.is(queue.vacate(value), value < model.length ? model.splice(value, 1, undefined)[0] : undefined);
    }
    t.deepEqual(
      Array.from({ length: queue.length }, (_, index) => queue.at(index)),
      model,
    );
  };
  await fc.assert(fc.property(steps, check), { seed: 1, numRuns: 30 });
});
