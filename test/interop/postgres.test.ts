// What only PostgreSQL has: writers side by side, a network between registry and database, and standbys.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import test from 'ava';
import * as fc from 'fast-check';
import { backUp, restore } from '../../src/bundled/registry/backup/backup.ts';
import { PostgresDatabase } from '../../src/bundled/registry/store/postgres.ts';
import { Store } from '../../src/bundled/registry/store/store.ts';
import { CHANGES_MISSED, feedAddress } from '../../src/util/change-feed.ts';
import { peerSettings, registrySettings, startAdapter } from '../support/adapter.ts';
import { newcomer } from '../support/bundled-commands.ts';
import { otherWriter, registryInProcess, scratchStore } from '../support/bundled-registry.ts';
import { connectDevice, PASSWORD } from '../support/device.ts';
import { startFakeNetwork } from '../support/fake-network.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { until } from '../support/until.ts';
import { loopbackCertificate } from './peers/broker-process.ts';
import { startPostgres, urlOf } from './peers/postgres.ts';

const shared = await startPostgres();
test.after.always(shared.stop);
let databases = 0;

async function newDatabase(options = '') {
  const name = `d${++databases}`;
  await shared.sql(`CREATE DATABASE ${name} ${options}`);
  return name;
}

async function openStore(t, databaseUrl) {
  const store = await Store.open({ databaseUrl }, 'command');
  t.teardown(() => store.close());
  return store;
}

/** It has the device `d` of the tenant `T`. `feed` has the device of each later change, or what says that some are lost. */
async function registryAt(t, databaseUrl, directUrl = databaseUrl) {
  const store = await openStore(t, directUrl);
  await store.devices.put('T', 'd', {});
  const { api, http, receiver } = await registryInProcess(t, { databaseUrl });
  const assert = await api('registration/T');
  async function feedFrom(position) {
    const { received } = await receiver(feedAddress(position));
    return () => received.map(({ message }) => message.subject ?? JSON.parse(message.body.content)['device-id']);
  }
  const statusOf = async (id) => (await assert('assert', { device_id: id })).status;
  /** No lookup on the way says that the device is unknown. */
  const recovery = () =>
    until(async () => {
      const status = await statusOf('d');
      t.true([200, 503].includes(status), String(status));
      return status === 200;
    });
  return { store, http, statusOf, recovery, feedFrom, feed: await feedFrom(await store.changes.latest()) };
}

async function proxiedRegistry(t) {
  const [name, proxy] = [await newDatabase(), await startProxy(shared.port)];
  t.teardown(proxy.stop);
  return { proxy, ...(await registryAt(t, urlOf([proxy], name), urlOf([shared], name))) };
}

test.serial(
  "a transaction that commits late is in the feed, and holds up neither lookups nor other tenants' writers",
  async (t) => {
    const { store, http, feed, statusOf } = await registryAt(t, urlOf([shared], await newDatabase()));
    const commit = await otherWriter(store, () => store.devices.put('T', 'early', {}), { tenant: 'T' });
    const waiting = Array.from({ length: 20 }, () => http('DELETE', '/v1/devices/T/absent'));
    t.like(await http('POST', '/v1/devices/other/late'), { status: 201 });
    await until(() => feed().length > 0);
    t.deepEqual([await statusOf('d'), await statusOf('early')], [200, 404]);
    await commit();
    await until(() => feed().length > 1);
    t.deepEqual(feed(), ['late', 'early']);
    for (const reply of await Promise.all(waiting)) t.is(reply.status, 404);
  },
);

test.serial('a commit that is slow after its changes have their numbers is not overtaken', async (t) => {
  const name = await newDatabase();
  const { store, http, feed } = await registryAt(t, urlOf([shared], name));
  await store.write(() =>
    store.session.connection.script(`
      CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(1); RETURN NULL; END $$;
      CREATE CONSTRAINT TRIGGER dawdle AFTER INSERT ON devices INITIALLY DEFERRED
        FOR EACH ROW WHEN (NEW.id = 'slow') EXECUTE FUNCTION dawdle()`),
  );
  let isCommitted = false;
  const slow = store.devices.put('T', 'slow', {}).then(() => (isCommitted = true));
  await until(
    async () => isCommitted || (await shared.sql("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'")),
  );
  t.like(await http('POST', '/v1/devices/other/quick'), { status: 201 });
  await slow;
  await until(() => feed().length > 1);
  t.deepEqual(feed(), ['slow', 'quick']);
});

test.serial(
  'stores that open an empty database together make its tables once, and a newer one is refused',
  async (t) => {
    const url = urlOf([shared], await newDatabase());
    const stores = await Promise.all(Array.from({ length: 6 }, () => openStore(t, url)));
    await Promise.all(stores.map((store, n) => store.devices.put('T', `d${n}`, {})));
    const [store] = stores;
    t.deepEqual([await store.devices.count('T'), await store.session.database.version(store.session.database)], [6, 1]);
    await store.write(() => store.session.connection.script('UPDATE mooring_format SET version = 1000'));
    await t.throwsAsync(openStore(t, url), { message: /version 1000 .* upgrade Mooring/ });
  },
);

test.serial('the feed goes on after its connections are cut, or die without a word', async (t) => {
  const { proxy, store, feed, recovery } = await proxiedRegistry(t);
  for (const fault of ['cut', 'halfOpen']) {
    proxy[fault]();
    await store.devices.put('T', fault, {});
    await until(() => feed().includes(fault));
    await recovery();
  }
  t.deepEqual(feed(), ['cut', 'halfOpen']);
});

test.serial('while the database hangs, every request fails as an outage', async (t) => {
  const { proxy, http, statusOf, recovery } = await proxiedRegistry(t);
  const resume = proxy.stall();
  const requests = [http('GET', '/v1/devices/T/d'), http('GET', '/v1/devices/T'), http('POST', '/v1/devices/T/e')];
  t.deepEqual(await Promise.all(['d', 'unknown'].map(statusOf)), [503, 503]);
  for (const { status } of await Promise.all(requests)) t.is(status, 503);
  resume();
  await recovery();
  await until(async () => (await http('POST', '/v1/devices/T/e')).status === 201);
});

test.serial(
  'the registry outlasts a crash of the database, and then the promotion of a standby that lags',
  async (t) => {
    const primary = await startPostgres();
    t.teardown(primary.stop);
    const standby = await primary.startStandby();
    t.teardown(standby.stop);
    const { store, http, feed, feedFrom, statusOf, recovery } = await registryAt(t, urlOf([standby, primary]));
    await until(async () => (await standby.sql('SELECT count(*) FROM devices').catch(() => '')) === '1');

    // The standby has the device, but is not asked.
    await primary.kill();
    t.deepEqual([await statusOf('d'), await statusOf('unknown')], [503, 503]);
    t.like(await http('POST', '/v1/devices/T/e'), { status: 503 });
    await primary.start();
    await recovery();
    await until(async () => (await http('POST', '/v1/devices/T/kept')).status === 201);
    await until(async () => (await standby.sql('SELECT count(*) FROM devices')) === '2');
    const replicated = await until(() => store.changes.latest().catch(() => undefined));

    await standby.kill();
    await http('POST', '/v1/devices/T/lost');
    await until(() => feed().includes('lost'));
    const lost = await store.changes.latest();
    await primary.kill();
    await standby.start();
    await standby.promote();
    await recovery();
    t.is(await statusOf('lost'), 404);
    for (const id of ['a', 'b']) await until(async () => (await http('POST', `/v1/devices/T/${id}`)).status === 201);
    const heard = () => feed().slice(feed().indexOf('lost') + 1);
    // One that had an answer about the lost device, but not yet the news of it, must ask again too.
    for (const later of [heard, await feedFrom(lost), await feedFrom(replicated)]) {
      await until(() => later().includes(CHANGES_MISSED));
    }
    await http('POST', '/v1/devices/T/last');
    await until(() => heard().includes('last'));
  },
);

test.serial('while one server is silent, another that has refused is asked again', async (t) => {
  const silent = await startProxy(shared.port);
  t.teardown(silent.stop);
  silent.stall();
  let attempts = 0;
  const late = createServer((socket) => {
    if (attempts++ === 0) socket.destroy();
    else pipeline(socket, connect(shared.port, '127.0.0.1'), socket, () => {});
  });
  await once(late.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => late.close());
  const database = new PostgresDatabase(urlOf([silent, late.address()]), 'lookups');
  t.teardown(() => database.close());
  await database.query('SELECT 1').catch(() => {});
  t.true(attempts > 1);
});

test.serial('a registry that is cut off from the database is not ready, and its adapters move on', async (t) => {
  const [name, proxy, network] = [await newDatabase(), await startProxy(shared.port), await startFakeNetwork(t)];
  t.teardown(proxy.stop);
  const [url, token] = [urlOf([shared], name), { MOORING_STATUS_TOKEN: 'the-same-for-all-of-them' }];
  const { run } = newcomer(t);
  await run('device', 'generate', '2', '--id', 'd%i', '--password', PASSWORD, '--database', url);
  const [cutOff, other] = await Promise.all(
    [urlOf([proxy], name), url].map((one) => newcomer(t).serve('registry', ['--database', one], token)),
  );
  const settings = { ...token, ...registrySettings(cutOff.ports.amqp), ...peerSettings('MESSAGING', network.port) };
  const [adapter, alone] = await Promise.all([
    startAdapter(t, { ...settings, MOORING_REGISTRY_BACKUP_HOSTS: `127.0.0.1:${other.ports.amqp}` }),
    startAdapter(t, settings),
  ]);
  const { client } = await connectDevice(t, adapter.ports.mqtt, 'DEFAULT_TENANT', 'd1');
  const readiness = async ({ ports }) => (await fetch(`http://127.0.0.1:${ports.http}/readiness`)).status;
  const wasReady = await readiness(cutOff);

  proxy.stop();
  await run('device', 'disable', 'd1', '--database', url);
  await until(() => !client.connected);
  await until(() => connectDevice(t, adapter.ports.mqtt, 'DEFAULT_TENANT', 'd2').catch(() => false));
  t.deepEqual([wasReady, await readiness(cutOff), await readiness(other)], [200, 503, 200]);
  t.false(alone.log.some(({ cause }) => /another host/.test(cause)));
});

test.serial('both databases find the same records in the same order', async (t) => {
  const text = fc.string({ unit: fc.constantFrom(...'aAbä😀 %_\\"[u0\n\x01'), maxLength: 3 });
  const name = fc.constantFrom('a', 'B', '0', '1', '-1', '01', 'a.b', '"', '\\', 'ä');
  const number = fc.constantFrom(0, 1, -1, 2, 10, 1.5, 1e21, 1e-7, 2 ** 53, 1234567890123456800);
  const oddText = fc.constantFrom('\0', 'a\0b', '\ud800', '\\u0000', '\\ud800', 'true', '1', 'x'.repeat(2000));
  const spelt = fc.constantFrom('2.0', '1e1', '9007199254740993', '0e999999', '1e-999').map(JSON.rawJSON);
  const leaf = fc.oneof(text, number, fc.boolean(), fc.constant(null), oddText);
  const fields = (value) => fc.dictionary(name, value, { minKeys: 3, maxKeys: 6 });
  const device = fc.record({
    enabled: fc.constantFrom(true, false, undefined),
    ext: fields(fc.oneof(leaf, fc.array(leaf, { maxLength: 2 }), fields(leaf))),
    defaults: fields(fc.oneof(leaf, spelt)),
    via: fc.array(fc.constantFrom('a1', 'B2', 'ä3'), { maxLength: 1 }),
  });
  const pointer = fc.tuple(fc.constantFrom('ext', 'defaults'), fc.array(name, { minLength: 1, maxLength: 2 }));
  const field = fc.oneof(
    { arbitrary: pointer.map((path) => path.flat()), weight: 8 },
    fc.constantFrom(['id'], ['enabled']),
  );
  const pattern = fc.tuple(fc.constantFrom('', '*', '?'), fc.oneof(text, fc.constant('')), fc.constantFrom('', '*'));
  const value = fc.oneof(
    pattern.map((parts) => parts.join('')),
    number,
    fc.boolean(),
  );
  const query = fc.record({
    filterJson: fc.array(fc.record({ field, value }), { maxLength: 1 }),
    sortJson: fc.array(fc.record({ field, direction: fc.constantFrom('asc', 'desc') }), { maxLength: 2 }),
    isGateway: fc.constantFrom(undefined, undefined, undefined, true, false),
    pageSize: fc.constantFrom(5, 200),
    pageOffset: fc.constantFrom(0, 3),
  });
  const stores = [(await scratchStore(t)).store, await openStore(t, urlOf([shared], await newDatabase()))];
  const deep = { tenant: 'T', id: 'deep', data: `{"ext":${'['.repeat(30_000)}${']'.repeat(30_000)}}` };
  for (const store of stores) {
    await store.write(async () => {
      for (const [n, one] of (await fc.sample(device, { seed: 1, numRuns: 150 })).entries()) {
        await store.devices.put('T', `${'_aBä'[n % 4]}${n}`, one);
      }
      await store.session.insert('devices', [deep]);
    });
  }
  let found = 0;
  for (const one of await fc.sample(query, { seed: 1, numRuns: 400 })) {
    const [sqlite, postgres] = await Promise.all(stores.map((store) => store.search.devices('T', one)));
    t.deepEqual(postgres, sqlite, JSON.stringify(one));
    if (one.filterJson.length > 0 && sqlite.total > 0) found++;
  }
  t.true(found > 30, `${found}`);
});

test.serial('a backup of PostgreSQL restores into SQLite', async (t) => {
  const [source, { store }] = [await openStore(t, urlOf([shared], await newDatabase())), await scratchStore(t)];
  const path = join(scratchDirectory(t), 'backup');
  await source.devices.put('T', 'gw', { memberOf: ['g\0'], ext: { text: 'a\0' } });
  await backUp(source, path);
  await restore(store, path, false);
  t.deepEqual(await store.devices.get('T', 'gw'), await source.devices.get('T', 'gw'));
  t.deepEqual(await store.devices.gatewaysOf('T', { viaGroups: ['g\0'] }), ['gw']);
});

test.serial(
  "a command's change disconnects a device at the adapters of two registries, and so does a restore",
  async (t) => {
    const url = urlOf([shared], await newDatabase());
    const [{ run, serve, home }, network] = [newcomer(t), await startFakeNetwork(t)];
    const generate = (count) =>
      run('device', 'generate', count, '--id', 'd%i', '--password', PASSWORD, '--database', url);
    await generate('2');
    await run('backup', join(home, 'backup'), '--database', url);
    await generate('3');
    const token = { MOORING_STATUS_TOKEN: 'the-same-for-all-of-them' };
    const registries = [
      await serve('registry', ['--database', url], token),
      await newcomer(t).serve('registry', [], { ...token, MOORING_DATABASE_URL: url }),
    ];
    const adapters = await Array.fromAsync(registries, ({ ports }) =>
      startAdapter(t, { ...token, ...registrySettings(ports.amqp), ...peerSettings('MESSAGING', network.port) }),
    );
    const everywhere = (id) =>
      Array.fromAsync(adapters, ({ ports }) => connectDevice(t, ports.mqtt, 'DEFAULT_TENANT', id));
    const [first, second, third] = await Array.fromAsync(['d1', 'd2', 'd3'], everywhere);
    const areDisconnected = (devices) => devices.every(({ client }) => !client.connected);
    t.regex(
      (await run('device', 'disable', 'd1')).stderr,
      /data is in postgres:\/\/127.0.0.1:\d+\/d\d+: give --database/,
    );
    await run('device', 'disable', 'd1', '--database', url);
    await until(() => areDisconnected(first));
    t.true([...second, ...third].every(({ client }) => client.connected));
    await run('restore', join(home, 'backup'), '--force', '--database', url);
    await until(() => areDisconnected(third));
    t.notRegex(readFileSync(`/proc/${registries[0].child.pid}/cmdline`, 'utf8'), new RegExp(shared.password));
    for (const { stop } of registries) t.notRegex(JSON.stringify(await stop()), new RegExp(shared.password));
  },
);

test.serial('a database that cannot be used is named with the cause, and without the password', async (t) => {
  const at = `127.0.0.1:${shared.port}`;
  const ascii = await newDatabase("ENCODING 'SQL_ASCII' LOCALE_PROVIDER libc LOCALE 'C' TEMPLATE template0");
  for (const [url, message] of [
    [`postgres://mooring:hidden-word@${at}/postgres`, /password authentication failed/],
    [`postgres://mooring@${at}/postgres?password=hidden-word`, /password authentication failed/],
    [`postgres://mooring@${at}/postgres`, /needs a password/],
    [`postgres://mooring:hidden-word/x@${at}/postgres`, /%2F/],
    ['postgres://mooring:hidden-word', /wrong host or port/],
    ['host=127.0.0.1 password=hidden-word', /must be a URL/],
    ['', /must be a URL/],
    [`${shared.url}?sslrootcert=/absent.pem`, /absent.pem/],
    [urlOf([shared], 'absent'), /"absent" does not exist/],
    [urlOf([shared], ascii), /ENCODING 'UTF8'/],
  ]) {
    const error = await t.throwsAsync(openStore(t, url), { name: 'UserError', message });
    t.notRegex(error.message, /hidden|broker-secret/);
  }
});

test.serial('names that PostgreSQL cannot index are refused', async (t) => {
  const { http } = await registryAt(t, urlOf([shared], await newDatabase()));
  const { status, body } = await http('POST', '/v1/devices/T/gw', { memberOf: [randomBytes(3000).toString('base64')] });
  t.deepEqual([status, /too long for PostgreSQL/.test(body.error)], [400, true]);
  t.like(await http('GET', '/v1/devices/T/gw'), { status: 404 });
});

test.serial("with sslmode=verify-full, the server's certificate must be trusted", async (t) => {
  const directory = scratchDirectory(t);
  const { key, cert } = loopbackCertificate(directory);
  execFileSync('chown', ['--recursive', 'postgres', directory]);
  const server = await startPostgres({ ssl: 'on', ssl_key_file: key, ssl_cert_file: cert });
  t.teardown(server.stop);
  const url = `${server.url}?sslmode=verify-full`;
  await t.throwsAsync(openStore(t, url), { message: /self-signed certificate/ });
  await t.notThrowsAsync(openStore(t, `${url}&sslrootcert=${cert}`));
});
