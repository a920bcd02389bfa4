// Preloaded into the adapter's process, and so into each of its threads. A message `{wall, monotonic}` moves the two
// clocks by so many milliseconds. Timers keep to real time.
import { getEnvironmentData, isMainThread, setEnvironmentData } from 'node:worker_threads';

if (isMainThread) setEnvironmentData('clock offsets', new Int32Array(new SharedArrayBuffer(8)));
const offsets = getEnvironmentData('clock offsets');
for (const [index, clock] of [Date, performance].entries()) {
  const now = clock.now.bind(clock);
  clock.now = () => now() + Atomics.load(offsets, index);
}

if (isMainThread) {
  process.on('message', ({ wall = 0, monotonic = 0 }) => {
    for (const [index, ms] of [wall, monotonic].entries()) Atomics.add(offsets, index, ms);
    process.send('stepped');
  });
}
