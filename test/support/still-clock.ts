// Preloaded into an adapter on one thread. Its monotonic clock moves only by the milliseconds that the test sends,
// and its sleeps take no time. Each message is answered with the number of sleeps since the one before.
let [now, sleeps] = [performance.now(), 0];
performance.now = () => now;
Atomics.wait = () => sleeps++;
process.on('message', (ms) =>
  // After the turn's own sleep.
  setImmediate(() => {
    now += ms;
    process.send(sleeps);
    sleeps = 0;
  }),
);
