import test from 'ava';
import { CloseLog } from '../../../src/observability/close-log.ts';
import { Metrics } from '../../../src/observability/metrics.ts';

test("one tenant's flood of refusals leaves room for another's, in the log and among the records", (t) => {
  const lines = [];
  const closes = new CloseLog({ info: ({ tenantId }) => lines.push(tenantId) }, new Metrics());
  const refuse = (tenantId, authId) =>
    closes.connection({ kind: 'refused', reason: 'bad-credentials', detail: '', tenantId, authId });
  for (let count = 0; count < 2000; count++) refuse(count === 700 ? 'quiet' : 'flooding', `d${count}`);
  t.true(lines.includes('quiet') && lines.length < 100);
  t.deepEqual([closes.recent.length, closes.recent[0].tenantId], [500, 'quiet']);
});

test("one device's retries are one record, and its varied refusals push out only its own", (t) => {
  const closes = new CloseLog({ info() {} }, new Metrics());
  const refuse = (deviceId, more) =>
    closes.request({ reason: 'bad-credentials', detail: '', tenantId: 'T', deviceId, ...more });
  refuse('quiet');
  for (let at = 0; at < 1100; at++) refuse('loud', { clientId: `c${at}`, address: `192.0.2.1:${at}` });
  t.like(closes.recent, [
    { deviceId: 'quiet', count: 1 },
    { deviceId: 'loud', count: 1100, clientId: 'c1099' },
  ]);
  for (let at = 0; at < 1100; at++) refuse('loud', { topic: `t${at}` });
  t.deepEqual([closes.recent.length, closes.recent[0].deviceId], [500, 'quiet']);
});
