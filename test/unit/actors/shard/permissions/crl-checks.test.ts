import test from 'ava';
import { CrlChecks } from '../../../../../src/actors/shard/permissions/crl-checks.ts';
import { failure } from '../../../../../src/hono/failure.ts';
import { until } from '../../../../support/until.ts';

test("a tenant's clients are checked in batches, past a failure, while another tenant's question hangs", async (t) => {
  const [asked, closed] = [[], []];
  function ask(answer, _method, tenantId, ids) {
    if (tenantId === 'stuck') return;
    answer(
      asked.push(ids.length) === 1 ? failure('registry-unavailable', '') : ids.filter((id) => /^(7|1100)$/.test(id)),
    );
  }
  const checks = new CrlChecks({ ask });
  const clientOf = (id) => ({
    own: { isHeld: true },
    credentials: { used: { certificateIds: [String(id), 'intermediate'] } },
    connection: { close: ({ reason }) => closed.push([id, reason]) },
  });
  checks.add('stuck', clientOf(7));
  for (let id = 0; id < 1200; id++) checks.add('acme', clientOf(id));
  await until(() => closed.length === 2);
  t.deepEqual(closed.sort(), [
    [1100, 'certificate-revoked'],
    [7, 'certificate-revoked'],
  ]);
  t.is(asked.length, 4);
  t.true(Math.max(...asked) <= 500);
});
