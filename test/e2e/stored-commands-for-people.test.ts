// Stored commands through the command line and the console's API, and with tokens, mappers and topic rules.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { managementClient, scratchStore } from '../support/bundled-registry.ts';
import { consoleOf } from '../support/console.ts';
import { connectDevice } from '../support/device.ts';
import { protoFile, READING, READING_JSON, startHttpMapper } from '../support/payload-mappers.ts';
import { commandApi, startRouterSite } from '../support/router-site.ts';
import { runMooring } from '../support/run-mooring.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';

const site = await startRouterSite();
const [registry, mapper] = await Promise.all([site.registry(), startHttpMapper(site)]);
const adapter = await site.adapter(registry, {
  MOORING_PROTO_FILES: protoFile(site),
  HONO_MQTT_MAPPERENDPOINTS_LOUD_HOST: '127.0.0.1',
  HONO_MQTT_MAPPERENDPOINTS_LOUD_PORT: mapper.port,
  HONO_MQTT_MAPPERENDPOINTS_LOUD_TLSENABLED: false,
});
await until(async () => (await site.store.commandLinks.alive()).size > 0);
test.after.always(() => site.close());

async function tenant(t, devices, record) {
  const { id } = await site.tenant(t, devices, record);
  async function subscriber(deviceId, filter = 'command///req/#', onCommand = () => {}) {
    const device = await connectDevice(t, adapter.ports.mqtt, id, deviceId);
    device.client.on('message', (topic) => onCommand(device, topic));
    t.is(await device.subscribe(filter, 1), 1);
    return device;
  }
  return {
    ...commandApi(registry, id),
    id,
    subscriber,
    responder: (deviceId, status, payload) =>
      subscriber(deviceId, undefined, ({ client }, topic) =>
        client.publish(`c///s/${topic.split('/')[4]}/${status}`, payload),
      ),
    mooring: (...args) => runMooring(t, [...args, '--tenant', id, ...site.storeFlags]).ended,
  };
}

test.serial('command --queue succeeds only if all devices do, and shows their text as text', async (t) => {
  const { id, mooring, responder } = await tenant(t, { a: {}, b: {}, 'a,away': {}, broken: {}, away: {} });
  const [a] = [
    await responder('a', 200, 'ok'),
    await responder('b', 204, ''),
    await responder('broken', 500, '\x1b[2J\n\u009b'),
  ];
  const good = await mooring('command', 'a, b', 'open', '5', '--queue', '--timeout', '1m');
  t.is(good.code, 0);
  t.regex(good.stderr, /^Stored as \S+\n$/);
  t.regex(good.stdout, /^a {2}answered {2}200 ok\nb {2}answered {2}204\n\S+ {2}open {2}answered=2 /);
  t.like(a.received, [{ payload: '5' }]);

  const file = join(scratchDirectory(t), 'devices.csv');
  writeFileSync(file, `\ufeffTenant;Device ID;Site\r\n${id};a;x\r\n${id};broken;y\r\n;;\r\n`);
  const flags = ['--devices', file, 'open', '--at-most-once', '--timeout', '60', '--idempotency-key', 'k'];
  const bad = await runMooring(t, ['command', ...flags, ...site.storeFlags]).ended;
  t.is(bad.code, 1);
  t.true(bad.stdout.includes('broken  answered  500 \\u001b[2J\\n\\u009b\n'));
  t.regex(bad.stderr, /mooring: 1 of 2 devices did not succeed\n$/);
  const again = await mooring('command', ...flags, '--json');
  t.notRegex(again.stdout.trim(), /\p{Cc}/u);
  t.like(JSON.parse(again.stdout), { 'at-most-once': true, counts: { answered: 2 } });
  t.is(a.received.length, 2);

  const waiting = await mooring('command', 'a,away', 'open', '--queue', '--timeout', '1', '--ttl', '2h', '--json');
  const view = JSON.parse(waiting.stdout);
  t.is(waiting.code, 3);
  t.like(view, { devices: [{ 'device-id': 'a,away', state: 'queued' }] });
  t.is(Math.round((Date.parse(view['expires-at']) - Date.parse(view['created-at'])) / 60_000), 120);
});

test.serial('commands lists, awaits and cancels what is stored', async (t) => {
  const { mooring, send, subscriber } = await tenant(t, { a: {}, b: {} });
  const first = (await mooring('command', 'a', 'reboot', '--one-way', '--no-wait')).stdout.trim();
  const second = await send(['a', 'b']);
  t.like(await mooring('commands', 'list', '--limit', '1'), { stderr: 'There are 1 more: use --offset 1\n' });
  t.is(
    (await mooring('commands', 'list', '--device', 'a')).stdout,
    `${second}  set  a  queued\n${first}  reboot  a  queued\n`,
  );
  t.deepEqual(JSON.parse((await mooring('commands', 'cancel', second, '--json')).stdout).counts, { cancelled: 2 });
  t.like(await mooring('commands', 'show', second, '--wait', '0'), { code: 1 });
  await subscriber('a');
  const shown = await mooring('commands', 'show', first, '--wait', '1m');
  t.is(shown.code, 0);
  t.regex(shown.stdout, /^a {2}delivered\n/);
});

test.serial('command --queue says if nothing delivers, and stores nothing for a faulty command line', async (t) => {
  const { store, flags } = await scratchStore(t);
  await store.tenants.put('DEFAULT_TENANT', {});
  await store.devices.put('DEFAULT_TENANT', 'a', {});
  const command = (...args) => runMooring(t, ['command', ...args, ...flags]).ended;
  t.regex((await command('a,b', 'open', '--queue')).stderr, /There is no device "b"/);
  t.like(await command('a', 'open', '--queue', '--network', 'amqp://127.0.0.1:1'), { code: 2 });
  t.deepEqual(await store.db.selectFrom('commands').select('id').execute(), []);
  const { code, stderr } = await command('a', 'open', '--queue', '--timeout', '1');
  t.is(code, 3);
  t.regex(stderr, /Nothing is running that delivers the commands in .*registry --commands/);
});

test("the console sends, pages and cancels a device's commands, and logs who did", async (t) => {
  const { id, get, responder } = await tenant(t, { d: {}, empty: {} });
  const { call } = consoleOf(adapter);
  const send = (fields) => call('POST', 'commands', { tenant: id, device: 'd', name: 'open', ...fields });
  const list = (query = 'device=d') => call('GET', `commands?tenant=${id}&${query}`);
  const [first, repeated, second] = [
    await send({ payload: '5', key: 'k' }),
    await send({ key: 'k' }),
    await send({ oneWay: true }),
  ];
  t.deepEqual(repeated, { status: 202, id: first.id });
  t.like(await call('DELETE', `commands/${second.id}?tenant=other`), { status: 404 });
  t.like(await call('DELETE', `commands/${second.id}?tenant=${id}`), { status: 200 });
  t.like(await get(second.id), { 'one-way': true, counts: { cancelled: 1 } });
  const device = await responder('d', 200, '€'.repeat(400));
  await until(async () => (await get(first.id)).counts.answered);
  t.like(device.received, [{ payload: '5' }]);
  const page = await list('device=d&limit=1');
  t.like(page.commands, [{ id: second.id, state: 'cancelled', devices: 1 }]);
  const { commands, next } = await list(`device=d&after=${page.next}`);
  t.deepEqual(commands[0].response.payload, { encoding: 'utf8', data: '€'.repeat(341), truncated: true });
  t.is(next, undefined);
  await responder('empty', 204, '');
  await send({ device: 'empty' });
  t.like(await until(async () => (await list('device=empty')).commands[0].response), { payload: { data: '' } });
  await adapter.logged({ msg: 'an operator sent a command', command: first.id });
  await adapter.logged({ msg: 'an operator cancelled a command', command: second.id });

  t.like(await list('device=none'), { status: 404 });
  for (const [fields, status, error] of [
    [{ device: 'none' }, 404, /no device "none"/],
    [{ tenant: 'none' }, 404, /"none"/],
    [{ name: 'a#' }, 400, /^name/],
    [{ ttl: -1 }, 400, /^ttl/],
    [{ 'at-most-once': true }, 400, /not known/],
    [{ payload: 'x'.repeat(40_000) }, 413, /at most/],
  ]) {
    const answer = await send(fields);
    t.is(answer.status, status);
    t.regex(answer.error, error);
  }
  t.is((await list()).commands.length, 2);
});

test("the console's commands are closed to other sites, forms and tenants' tokens", async (t) => {
  const { id, send, list } = await tenant(t, { d: {} });
  const stored = await send('d');
  const http = managementClient(adapter.ports.health);
  const order = { tenant: id, device: 'd', name: 'open' };
  for (const [headers, status] of [
    [{ origin: 'http://other.test', 'sec-fetch-site': 'cross-site' }, 403],
    [{ authorization: `Bearer ${await site.store.tokens.add(id, 'app', false)}` }, 401],
  ]) {
    t.like(await http('GET', `/api/commands?tenant=${id}&device=d`, undefined, headers), { status });
    t.like(await http('POST', '/api/commands', order, headers), { status });
    t.like(await http('DELETE', `/api/commands/${stored}?tenant=${id}`, undefined, headers), { status });
  }
  t.like(await http('POST', '/api/commands', order, { 'content-type': 'text/plain' }), { status: 415 });
  t.like((await list()).body, { total: 1, result: [{ counts: { queued: 1 } }] });
});

test('Protobuf and HTTP mappers convert a stored command and its response', async (t) => {
  const loud = { 'upstream-message-mapper': 'loud', 'downstream-message-mapper': 'loud' };
  const protobuf = { command: 'farm.Valve.Set', response: 'farm.Reading' };
  const { send, reaches, responder } = await tenant(t, { valve: {}, loud }, { ext: { protobuf } });
  const [faulty, good] = [
    await send('valve', { payload: '{"opne":1}' }),
    await send('valve', { payload: '{"open":true}' }),
  ];
  const valve = await responder('valve', 200, READING);
  t.like(await reaches(faulty, { state: 'failed' }), { attempts: 0 });
  t.deepEqual((await reaches(good, { state: 'answered' })).response, {
    status: 200,
    'content-type': 'application/json',
    payload: READING_JSON,
  });
  t.deepEqual(
    valve.received.map(({ payload }) => payload),
    ['\x08\x01'],
  );

  mapper.answer = (response) => response.writeHead(500).end();
  const device = await responder('loud', 200, 'done');
  const id = await send('loud');
  await reaches(id, { state: 'queued', reason: 'mapper-failed' });
  mapper.answer = undefined;
  t.like(await reaches(id, { state: 'answered' }), { response: { payload: 'DONE' } });
  t.like(device.received, [{ payload: 'ON' }]);
});

test('topic rules carry a stored command and its response', async (t) => {
  const topics = [
    { command: 'cmnd/{device}/{request}/{command}' },
    { publish: 'reply/{device}/{request}', as: 'response' },
  ];
  const { send, reaches, subscriber } = await tenant(t, { plug: {} }, { ext: { topics } });
  const id = await send('plug');
  const plug = await subscriber('plug', 'cmnd/plug/#');
  const { topic, payload } = await plug.next();
  t.regex(`${topic} ${payload}`, /^cmnd\/plug\/[^/]+\/set on$/);
  await plug.publish(`reply/plug/${topic.split('/')[2]}`, 'lit');
  t.deepEqual((await reaches(id, { state: 'answered' })).response, { status: 200, payload: 'lit' });
});

test("a tenant's token reaches its own commands and no others, and a read-only one only reads", async (t) => {
  const [own, other] = [await tenant(t, { d: {} }), await tenant(t, { d: {} })];
  const [mine, theirs] = [await own.send('d'), await other.send('d')];
  const body = { devices: ['d'], name: 'x' };
  const requests = [
    ['GET', `/v1/commands/${own.id}?device=d`, 200, 200],
    ['GET', `/v1/commands/${own.id}/${mine}`, 200, 200],
    ['POST', `/v1/commands/${own.id}`, 403, 202],
    ['DELETE', `/v1/commands/${own.id}/${mine}`, 403, 200],
    ['GET', `/v1/commands/${own.id}/${theirs}`, 404, 404],
    ['DELETE', `/v1/commands/${own.id}/${theirs}`, 403, 404],
    ['GET', `/v1/commands/${other.id}`, 403, 403],
    ['GET', `/v1/commands/${other.id}/${theirs}`, 403, 403],
    ['POST', `/v1/commands/${other.id}`, 403, 403],
    ['DELETE', `/v1/commands/${other.id}/${theirs}`, 403, 403],
    ['GET', '/metrics', 403, 403],
  ];
  const countsOf = async ({ list }) => (await list()).body.result.map(({ counts }) => counts);
  for (const isReadOnly of [true, false]) {
    const headers = { authorization: `Bearer ${await site.store.tokens.add(own.id, `${isReadOnly}`, isReadOnly)}` };
    for (const [method, path, ...expected] of requests) {
      const { status } = await registry.http(method, path, method === 'POST' ? body : undefined, headers);
      t.is(status, expected[isReadOnly ? 0 : 1], `${method} ${path}`);
    }
    t.deepEqual(await countsOf(own), isReadOnly ? [{ queued: 1 }] : [{ queued: 1 }, { cancelled: 1 }]);
  }
  t.deepEqual(await countsOf(other), [{ queued: 1 }]);
  t.like(await registry.http('GET', '/metrics'), { status: 200 });
});
