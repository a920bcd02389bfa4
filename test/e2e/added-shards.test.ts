import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { ACCEPTED } from '../support/application.ts';
import { isServed, startChangingSite } from '../support/changing-site.ts';
import { consoleOf } from '../support/console.ts';
import { startFakeSite } from '../support/fake-site.ts';
import { allPorts, connackOf } from '../support/logins.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';

const several = (length, make) => Promise.all(Array.from({ length }, make));

async function shardsOf(adapter) {
  const { actors } = await (await adapter.get('/status.json')).json();
  return actors.filter(({ name }) => name.startsWith('shard-')).length;
}

test.serial('full shards are joined by as many again, which take the new devices and serve them alike', async (t) => {
  const node = [process.execPath, `--import=${import.meta.resolve('../chaos/actor-killer.ts')}`];
  const settings = { MOORING_SHARDS: 2, MOORING_CONNECTIONS_PER_SHARD: 3 };
  const { adapter, ...site } = await startChangingSite(t, settings, { node, ipc: true });
  const [old, young] = [await site.tenant(t), await site.tenant(t)];
  const { find, describe } = consoleOf(adapter);
  const resident = await old.connect();
  for (let count = 1; count < 6; count++) await old.connect();
  t.is(await shardsOf(adapter), 2);

  await old.connect();
  // Health must not waver meanwhile.
  await until(async () => {
    t.deepEqual([(await adapter.get('/readiness')).status, (await adapter.get('/liveness')).status], [200, 200]);
    return (await shardsOf(adapter)) === 4;
  });
  const device = await young.subscriber();
  t.regex((await describe({ tenant: young.id })).shard, /^shard-[23]$/);
  t.true(await isServed(device));
  t.deepEqual(await young.app.command('d'), ACCEPTED);

  for (let count = 1; count < 4; count++) await young.connect();
  t.like(await find({}), { total: 11, complete: true });
  adapter.child.send('shard-3');
  await until(async () => (await adapter.metric('mooring_actor_restarts_total')) === 1);
  await adapter.ready();
  t.is(await adapter.metric('hono_connections_authenticated'), 9);
  t.true(await isServed(await young.connect()));
  t.true(await isServed(resident));

  t.is(await adapter.stop(), 0);
  const stopped = adapter.log.filter(({ reason }) => reason === 'shutting-down').map(({ actor }) => actor);
  t.deepEqual([...new Set(stopped)].sort(), ['shard-0', 'shard-1', 'shard-2', 'shard-3']);
});

test.serial('a shard that cannot start harms no device, and is tried again', async (t) => {
  const obstacle = join(scratchDirectory(t), 'obstacle');
  writeFileSync(obstacle, '');
  const preload = `import { existsSync } from 'node:fs'; import { threadName } from 'node:worker_threads';
    if (threadName === 'shard-1' && existsSync(${JSON.stringify(obstacle)})) throw new Error('no thread');`;
  const node = [process.execPath, `--import=data:text/javascript,${encodeURIComponent(preload)}`];
  const site = await startFakeSite(t, { MOORING_SHARDS: 1, MOORING_CONNECTIONS_PER_SHARD: 1 }, { node });
  const tenant = site.tenant();
  await tenant.connect(t);
  await tenant.connect(t);
  await site.adapter.logged({ msg: 'could not add a shard' });
  t.is(await (await tenant.connect(t)).publish('t'), 'puback');
  t.is((await site.adapter.get('/readiness')).status, 200);

  rmSync(obstacle);
  await until(async () => {
    (await site.open(t)).socket.destroy();
    return (await shardsOf(site.adapter)) > 1;
  }, 60_000);
});

test.serial('an added shard has all the room for waiting logins, and resumes no older TLS session', async (t) => {
  const settings = { MOORING_SHARDS: 1, MOORING_CONNECTIONS_PER_SHARD: 30, MOORING_MAX_PENDING_CONNECTIONS: 20 };
  const site = await startFakeSite(t, { ...allPorts(t), ...settings });
  const [old, slow] = [site.tenant(), site.tenant()];
  const session = (await old.connect(t, 'd', {}, { scheme: 'mqtts' })).socket.tls.latestSession;
  const isResumed = async () =>
    (await old.connect(t, 'd', {}, { scheme: 'mqtts', tls: { session } })).socket.tls.isSessionReused();
  t.true(await isResumed());
  for (let count = 2; count <= 30; count++) await old.connect(t);
  await site.adapter.logged({ msg: 'adding shards', shards: 2 });
  await until(async () => (await shardsOf(site.adapter)) === 2);
  t.false(await isResumed());

  // Half of the room would hold 9 of these.
  const { promise, resolve } = Promise.withResolvers();
  slow.intercept = ({ api }) => (api === 'credentials' ? promise : undefined);
  const connacks = several(16, () => connackOf(t, site.adapter.ports.mqtt, slow.id, 'd'));
  const isWaiting = ({ name, mailboxDepth }) => name === 'shard-1' && mailboxDepth >= 16;
  await until(async () => (await (await site.adapter.get('/status.json')).json()).actors.some(isWaiting));
  resolve();
  t.deepEqual(await connacks, Array(16).fill(0));
});

for (const [title, settings] of [
  ['if the bound is 0', { MOORING_CONNECTIONS_PER_SHARD: 0 }],
  ['on a single thread', { MOORING_CONNECTIONS_PER_SHARD: 1, MOORING_SINGLE_THREAD: true }],
]) {
  test.serial(`no shard is added ${title}`, async (t) => {
    const site = await startFakeSite(t, { MOORING_SHARDS: 1, ...settings });
    const tenant = site.tenant();
    for (let count = 0; count < 5; count++) await tenant.connect(t);
    t.is(await site.adapter.stop(), 0);
    t.false(site.adapter.log.some(({ msg }) => msg === 'adding shards'));
  });
}
