import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import test from 'ava';
import { charge, createMeter } from '../../../src/runtime/meter.ts';

const METER = new URL('../../../src/runtime/meter.ts', import.meta.url);

test('what one turn has charged to several meters is seen by another thread after it', async (t) => {
  const meters = [createMeter(), createMeter()];
  for (const [place, which] of [0, 0, 1, 0, 1, 1].entries()) charge(meters[which], 1, 10 ** place);
  await nextTurn();
  const script = `const { parentPort, workerData } = require('node:worker_threads');
    import('${METER}').then(({ charged }) => parentPort.postMessage(workerData.map(charged)));`;
  const [readings] = await once(new Worker(script, { eval: true, workerData: meters }), 'message');
  t.deepEqual(readings, [1011, 110_100]);
});
