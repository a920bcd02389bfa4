import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import test from 'ava';

const FLAGS = new URL('../../../src/launcher/v8-flags.ts', import.meta.url).href;

/** Counts calls, not time. The first buffer that a thread gives away deoptimises all code that reads bytes. */
const ACTOR = `
  const bytes = new Uint8Array(64);
  const read = (at) => bytes[at & 63] + bytes.length;
  function callsUntil(isReached) {
    let calls = 0;
    for (; !isReached() && calls < 100_000_000; calls++) read(calls);
    return isReached() ? calls : null;
  }
  %NeverOptimizeFunction(callsUntil);
  const isOptimised = () => %ActiveTierIsMaglev(read);
  const first = callsUntil(isOptimised);
  new ArrayBuffer(1).transfer();
  const wasDeoptimised = !isOptimised();
  const again = callsUntil(isOptimised);
  const top = callsUntil(() => %ActiveTierIsTurbofan(read));
  console.log(JSON.stringify({ first, wasDeoptimised, again, top }));
`;

test('an actor optimises its code at once, again after a setback, and fully only when it is hot', async (t) => {
  const main = `import('${FLAGS}').then(({ tuneV8 }) => {
    tuneV8();
    new (require('node:worker_threads').Worker)(process.argv[1], { eval: true });
  })`;
  const { stdout, stderr } = await promisify(execFile)(process.execPath, ['--allow-natives-syntax', '-e', main, ACTOR]);
  const { first, wasDeoptimised, again, top } = JSON.parse(stdout);
  t.is(stderr, '', 'V8 knows every flag');
  t.true(first > 0 && first < 1000, `optimised after ${first} calls`);
  t.true(wasDeoptimised);
  t.true(again > 0 && again < 1000, `optimised again after ${again} calls`);
  t.true(top > 40_000, `fully optimised after ${top} calls`);
});
