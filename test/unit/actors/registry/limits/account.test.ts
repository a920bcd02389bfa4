import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import test from 'ava';
import { Account } from '../../../../../src/actors/registry/limits/account.ts';
import { UsageStore } from '../../../../../src/actors/registry/limits/usage-store.ts';
import { Metrics } from '../../../../../src/observability/metrics.ts';
import { charge, refund } from '../../../../../src/runtime/meter.ts';
import { until } from '../../../../support/until.ts';

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const NOW = Date.now();
const at = (now) => ({ wall: now, monotonic: now });
const daily = (max) => ({ max, since: NOW - MINUTE, days: 1 });

function directoryFor(t) {
  const directory = mkdtempSync(join(tmpdir(), 'mooring-usage-'));
  t.teardown(() => rmSync(directory, { recursive: true }));
  return directory;
}

/** One process's account of a tenant. */
function open(t, limits, directory = directoryFor(t), prometheus = undefined) {
  const warnings = [];
  const store = new UsageStore(directory, { warn: (fields) => warnings.push(fields.cause) });
  t.teardown(() => store.close());
  const metrics = new Metrics();
  const account = new Account('acme', { store, metrics, prometheus }, at(NOW));
  account.setLimits({ asOf: 1, ...limits }, at(NOW));
  const send = (size) => charge(account.meter, size, size);
  const refusal = (now = NOW, scraped) => account.checkConnect(scraped, false, at(now))?.reason;
  return { account, send, refusal, metrics, warnings };
}

test('data volume is exact, and starts afresh with the next period', (t) => {
  const { account, send, refusal } = open(t, { bytes: daily(100) });
  t.true(send(60));
  t.false(send(41));
  t.is(refusal(), undefined);
  t.true(send(40));
  t.is(refusal(), 'data-volume-limit');
  refund(account.meter, 40);
  t.is(refusal(), undefined);
  account.save(at(NOW + DAY));
  t.true(send(100));
  t.false(send(1));
});

test('a step of the wall clock uses no minutes', (t) => {
  const { account } = open(t, { minutes: daily(60) });
  account.addConnections(1, NOW);
  t.is(account.checkConnect(undefined, false, { wall: NOW + 120 * MINUTE, monotonic: NOW + MINUTE }), undefined);
  t.is(account.usage().minutes.used, 1);
});

test('duration adds up over connections, in total minutes', (t) => {
  const { account, refusal, metrics } = open(t, { minutes: daily(90) });
  account.addConnections(3, NOW);
  account.addConnections(-2, NOW + 20 * MINUTE);
  t.is(refusal(NOW + 49 * MINUTE), undefined);
  t.is(refusal(NOW + 50 * MINUTE), 'connection-duration-limit');
  t.deepEqual(Object.fromEntries(metrics.sample(NOW).map(({ name, value }) => [name, value])), {
    hono_connections_authenticated: 1,
    hono_connections_authenticated_duration_seconds: 5400,
  });
});

test('connections elsewhere count', (t) => {
  const { account, refusal } = open(t, { connections: 5 });
  account.addConnections(2, NOW);
  t.is(refusal(NOW, { total: 2, onOtherHosts: 2 }), undefined);
  t.is(refusal(NOW, { total: 3, onOtherHosts: 3 }), 'tenant-connection-limit');
  t.is(refusal(NOW, { total: 5, onOtherHosts: 0 }), 'tenant-connection-limit');
});

test('a new limit counts what was used before it, and an older copy does not undo it', (t) => {
  const { account, send } = open(t, {});
  t.true(send(80));
  account.setLimits({ asOf: 3, bytes: daily(100) }, at(NOW));
  account.setLimits({ asOf: 2 }, at(NOW));
  t.false(send(21));
  t.true(send(20));
});

test('processes that share a directory add their counts', (t) => {
  const directory = directoryFor(t);
  const limits = { bytes: daily(100) };
  const [one, other] = [open(t, limits, directory), open(t, limits, directory)];
  one.send(30);
  other.send(50);
  for (const { account } of [one, other, one]) account.save(at(NOW));
  for (const { send } of [one, other, open(t, limits, directory)]) t.deepEqual([send(21), send(20)], [false, true]);
});

test('a count that meets a locked file is saved later', (t) => {
  const directory = directoryFor(t);
  const store = new UsageStore(directory, { warn: () => t.fail('a busy file is no cause for a warning') });
  const account = new Account('acme', { store }, at(NOW));
  account.setLimits({ asOf: 1, bytes: daily(100) }, at(NOW));
  charge(account.meter, 30, 30);
  const other = new DatabaseSync(join(directory, 'usage.db'));
  other.exec('BEGIN IMMEDIATE');
  account.save(at(NOW));
  t.true(account.hasUnsaved);
  other.close();
  store.retryNow();
  account.save(at(NOW));
  store.close();
  t.is(open(t, { bytes: daily(100) }, directory).account.usage().bytes.used, 30);
});

const UNUSABLE = {
  'a directory that cannot be made': (directory) => {
    writeFileSync(join(directory, 'file'), '');
    return join(directory, 'file', 'data');
  },
  'a damaged file': (directory) => {
    writeFileSync(join(directory, 'usage.db'), 'junk'.repeat(100));
    return directory;
  },
  'a file of a newer version': (directory) => {
    using database = new DatabaseSync(join(directory, 'usage.db'));
    database.exec('PRAGMA user_version = 3');
    return directory;
  },
};
for (const [title, prepare] of Object.entries(UNUSABLE)) {
  test(`${title} gives one warning, and the limit holds`, (t) => {
    const { account, send, warnings } = open(t, { bytes: daily(100) }, prepare(directoryFor(t)));
    t.true(send(100));
    account.save(at(NOW));
    t.false(send(1));
    t.is(warnings.length, 1);
  });
}

test('an answer of Prometheus that nobody waits for applies to messages as soon as it shows', async (t) => {
  const late = Promise.withResolvers();
  const answers = [0, late.promise];
  const prometheus = { cacheMs: DAY, refreshMs: 0, used: async () => answers.shift() };
  const { account, send } = open(t, { bytes: daily(100) }, undefined, prometheus);
  await account.refreshQuotas();
  await account.refreshQuotas();
  late.resolve(90);
  await until(() => account.usage().bytes.used === 90);
  t.deepEqual([send(11), send(10)], [false, true]);
});
