import test from 'ava';
import { exposition } from '../../../../../src/actors/main/health/exposition.ts';
import { sample, Totals } from '../../../../../src/actors/main/health/totals.ts';
import { grouped, samplesOf } from '../../../../../src/observability/sample-groups.ts';

/** A shard that has counted `count` for a tenant and has as many connections; undefined if it did not answer. */
function shard(name, count, fields) {
  const samples = count ? ['counter', 'gauge'].map((type) => sample(type, type, count, { tenant: 't' })) : [];
  const report =
    count === undefined ? undefined : { samples: grouped(samples), status: { mailboxDepth: 0 }, cpuSeconds: 1 };
  return { name, restarts: 0, ready: true, report, ...fields };
}

test('counts outlast a missed poll and a crash, and go with an idle tenant', (t) => {
  const totals = new Totals();
  const sums = (...actors) =>
    [...samplesOf(totals.update(actors))].flatMap(({ labels, value }) => (labels.tenant ? value : []));
  t.deepEqual(sums(shard('a', 5), shard('b', 2)), [7, 7]);
  t.deepEqual(sums(shard('a', undefined), shard('b', 3)), [8, 8]);
  t.deepEqual(sums(shard('a', undefined, { ready: false }), shard('b', 3)), [8, 3]);
  t.deepEqual(sums(shard('a', 0, { restarts: 1 }), shard('b', 3)), [8, 3]);
  t.deepEqual(sums(shard('a', 1, { restarts: 1 }), shard('b', 3)), [9, 4]);
  t.deepEqual(sums(shard('a', 0, { restarts: 1 }), shard('b', 0)), []);
});

test('the counts of the only shard that served a tenant outlast its crash', (t) => {
  const totals = new Totals();
  totals.update([shard('a', 5)]);
  totals.update([shard('a', 0, { restarts: 1 })]);
  t.is(samplesOf(totals.update([shard('a', 0, { restarts: 2 })])).find(({ name }) => name === 'counter').value, 5);
});

test('a summary has both of its names, and label values stay values', (t) => {
  const summary = { ...sample('hono_commands_payload_bytes', 'summary', 9, { tenant: 'a"\\\n' }), count: 2, max: 5 };
  const labels = '{component_name="hono-mqtt",component_type="adapter",host="h",tenant="a\\"\\\\\\n"}';
  const family = (name) =>
    `# TYPE ${name} summary\n${name}_count${labels} 2\n${name}_sum${labels} 9\n# TYPE ${name}_max gauge\n${name}_max${labels} 5\n`;
  t.is(
    [...exposition(grouped([summary]), 'h')].join(''),
    family('hono_commands_payload_bytes') + family('hono_command_payload_bytes'),
  );
});
