import test from 'ava';
import * as fc from 'fast-check';
import { Heap } from '../../../src/runtime/heap.ts';

test('the first item has the lowest rank, whichever others have been deleted', (t) => {
  const steps = fc.array(fc.record({ adds: fc.nat(2), value: fc.nat(99) }), { maxLength: 300, size: 'max' });
  const property = fc.property(steps, (all) => {
    const [heap, items] = [new Heap(), []];
    for (const { adds, value } of all) {
      if (adds || items.length === 0) heap.add(items[items.push({ rank: value, position: 0 }) - 1]);
      else heap.delete(items.splice(value % items.length, 1)[0]);
    }
    for (const { rank } of items.sort((a, b) => a.rank - b.rank)) {
      if (heap.first.rank !== rank) return false;
      heap.delete(heap.first);
    }
    return heap.first === undefined;
  });
  t.notThrows(() => fc.assert(property, { seed: 1 }));
});
