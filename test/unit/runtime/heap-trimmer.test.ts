import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import test from 'ava';

const TRIMMER = import.meta.resolve('../../../src/runtime/heap-trimmer.ts');

/** Leaves garbage in a thread, makes its checks by hand, and resolves to the share of it that is given back. */
async function shareGivenBack(t, { checks, garbageMb = 40, busyAt }) {
  const main = `import('${TRIMMER}').then(async ({ trimHeapWhenQuiet }) => {
    const size = () => require('node:v8').getHeapStatistics().total_physical_size;
    const megabytes = (count) => Array.from({ length: 16 * count }, () => new Array(8192).fill(0));
    let check;
    globalThis.setInterval = (callback) => ((check = callback), { unref() {} });
    trimHeapWhenQuiet();
    const empty = size();
    globalThis.kept = megabytes(${garbageMb});
    check();
    globalThis.kept = undefined;
    const full = size();
    for (let at = 0; at < ${checks}; at++) {
      if (at === ${busyAt}) megabytes(2);
      check();
    }
    // The collection is a task of V8's, which has run once a second one has.
    await Atomics.waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1).value;
    require('node:worker_threads').parentPort.postMessage((full - size()) / (full - empty));
  });
  require('node:worker_threads').parentPort.on('message', () => {});`;
  const worker = new Worker(main, { eval: true, resourceLimits: { maxYoungGenerationSizeMb: 6 } });
  t.teardown(() => worker.terminate());
  return (await once(worker, 'message'))[0];
}

test('a thread that has been quiet for 15 checks gives its garbage back', async (t) => {
  t.true((await shareGivenBack(t, { checks: 15 })) > 0.8);
});

for (const [title, scenario] of [
  ['has been quiet for less', { checks: 14 }],
  ['has worked in between', { checks: 20, busyAt: 10 }],
  ['has a large heap', { checks: 15, garbageMb: 100 }],
]) {
  test(`a thread that ${title} is not paused for that`, async (t) => {
    t.true((await shareGivenBack(t, scenario)) < 0.5);
  });
}
