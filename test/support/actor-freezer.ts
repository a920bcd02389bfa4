// Preloaded into the adapter's process, and so into each of its threads. A message with an actor's name blocks
// that actor's thread until the next message.
import { BroadcastChannel, isMainThread, threadName } from 'node:worker_threads';

const channel = new BroadcastChannel('freeze');
channel.unref();
const gate = new Int32Array(new SharedArrayBuffer(4));

if (isMainThread) {
  process.on('message', (name) => Atomics.notify(gate, 0) || channel.postMessage({ name, gate }));
} else {
  channel.onmessage = ({ data }) => data.name === threadName && Atomics.wait(data.gate, 0, 0);
}
