import test from 'ava';
import { CloseLog } from '../../../src/observability/close-log.ts';
import { Metrics } from '../../../src/observability/metrics.ts';

test("one tenant's flood of refusals leaves room for another's, in the log and among the records", (t) => {
  const lines = [];
  const closes = new CloseLog({ info: ({ tenantId }) => lines.push(tenantId) }, new Metrics());
  const refuse = (tenantId) => closes.connection({ kind: 'refused', reason: 'bad-credentials', detail: '', tenantId });
  for (let count = 0; count < 2000; count++) refuse(count === 700 ? 'quiet' : 'flooding');
  t.true(lines.includes('quiet') && lines.length < 100);
  t.deepEqual([closes.recent.length, closes.recent[0].tenantId], [500, 'quiet']);
});
