import test from 'ava';
import * as fc from 'fast-check';
import { Queue } from '../../../src/util/queue.ts';

function vacate(model, index, most) {
  const item = model[index];
  let count = 0;
  while (count < most && index + count < model.length && model[index + count] === item) count++;
  if (index === 0) model.splice(0, count);
  else model.fill(undefined, index, index + count);
  return count;
}

test('a queue behaves like an array, however it wraps and grows', async (t) => {
  const action = fc.constantFrom('push', 'pushCopies', 'shift', 'vacate', 'vacate');
  const steps = fc.array(fc.tuple(action, fc.nat(5), fc.nat(40)), { size: 'large' });
  const check = (actions) => {
    const [queue, model] = [new Queue(), []];
    for (const [action, value, count] of actions) {
      if (action === 'push') model.push(value) && queue.push(value);
      else if (action === 'pushCopies') model.push(...Array(count).fill(value)) && queue.pushCopies(value, count);
      else if (action === 'shift') t.is(queue.shift(), model.shift());
      else if (value < model.length) t.is(queue.vacate(value, count), vacate(model, value, count));
    }
    t.deepEqual(
      Array.from({ length: queue.length }, (_, index) => queue.at(index)),
      model,
    );
  };
  await fc.assert(fc.property(steps, check), { seed: 1, numRuns: 30 });
});
