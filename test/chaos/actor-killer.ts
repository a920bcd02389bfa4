// Preloaded into the adapter's process, so that the product needs no way to kill its own actors.
import { isMainThread } from 'node:worker_threads';

if (isMainThread) {
  const workers = new Set();
  process.on('worker', (worker) => workers.add(worker.once('exit', () => workers.delete(worker))));
  process.on('message', (name) => {
    const victim = [...workers].find(({ threadName }) => threadName === name);
    if (victim === undefined) process.send({ killed: false });
    else victim.terminate().then(() => process.send({ killed: true }));
  });
}
