// Preloaded into the adapter's process, and so into each of its threads. A message sets the wall clock's error, in ms.
import { getEnvironmentData, isMainThread, setEnvironmentData } from 'node:worker_threads';

if (isMainThread) setEnvironmentData('clock error', new Float64Array(new SharedArrayBuffer(8)));
const error = getEnvironmentData('clock error');
const { now } = Date;
Date.now = () => now() + error[0];

if (isMainThread) {
  process.on('message', (ms) => {
    error[0] = ms;
    process.send('stepped');
  });
}
