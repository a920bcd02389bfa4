import { execFileSync } from 'node:child_process';
import test from 'ava';
import * as fc from 'fast-check';
import { TransientMap } from '../../../src/util/transient-map.ts';

test('it holds what a Map holds, in the same order, across its renewals', async (t) => {
  const step = fc.record({ first: fc.nat(400), count: fc.nat(300), adds: fc.boolean() });
  const property = fc.asyncProperty(fc.array(step, { maxLength: 20 }), async (steps) => {
    const [ours, model] = [new TransientMap(), new Map()];
    for (const { first, count, adds } of steps) {
      for (let key = first; key < first + count; key++) {
        if (adds) for (const map of [ours, model]) map.set(key, first);
        else t.is(ours.delete(key), model.delete(key));
      }
      await undefined;
      t.deepEqual([...ours.entries()], [...model]);
    }
  });
  await fc.assert(property, { seed: 12, numRuns: 30 });
});

test('a loop that deletes ahead of itself never meets a deleted entry', (t) => {
  const map = new TransientMap();
  for (let key = 0; key < 1000; key++) map.set(key, key);
  const met = [];
  for (const key of map.values()) {
    met.push(key);
    map.delete(key + 1);
  }
  t.deepEqual(
    met,
    [...Array(500).keys()].map((half) => 2 * half),
  );
});

/** How many megabytes of short-lived entries reach the old generation. */
function promotedMb() {
  const script = `
    import { getHeapSpaceStatistics } from 'node:v8';
    import { TransientMap } from '${import.meta.resolve('../../../src/util/transient-map.ts')}';
    const old = () => getHeapSpaceStatistics().find((space) => space.space_name === 'old_space').space_used_size;
    const map = new TransientMap();
    gc(); gc();
    const before = old();
    for (let key = 0; key < 200_000; key++) {
      map.set(key, new Array(40).fill(key));
      map.delete(key - 30);
      if (key % 50 === 0) await undefined;
    }
    console.log(String((old() - before) / 2 ** 20));`;
  const flags = ['--expose-gc', '--initial-old-space-size=512', '--max-semi-space-size=2', '--input-type=module'];
  return Number(execFileSync(process.execPath, [...flags, '--eval', script]));
}

test('of 80 MB of entries that pass through it, hardly any reach the old generation', (t) => {
  t.true(promotedMb() < 8);
});
