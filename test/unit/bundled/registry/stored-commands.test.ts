// The HTTP API of commands, with no adapter.
import { join } from 'node:path';
import test from 'ava';
import { sql } from 'kysely';
import { backUp, restore } from '../../../../src/bundled/registry/backup/backup.ts';
import { recordOutcomes } from '../../../../src/bundled/registry/commands/results.ts';
import { noOutlets, reviewDue } from '../../../../src/bundled/registry/commands/review.ts';
import { sendCommand, showCommand } from '../../../../src/bundled/registry/commands/stored-commands.ts';
import { submit } from '../../../../src/bundled/registry/commands/submit.ts';
import { editCommands, IS_OPEN } from '../../../../src/bundled/registry/commands/tenant-commands.ts';
import { NOT_SUBSCRIBED } from '../../../../src/bundled/registry/router/mailbox.ts';
import { withStore } from '../../../../src/bundled/registry/store/store.ts';
import { fileScope } from '../../../support/adapter.ts';
import { registryInProcess, scratchStore } from '../../../support/bundled-registry.ts';
import { commandApi } from '../../../support/router-site.ts';
import { scratchDirectory } from '../../../support/scratch-directory.ts';
import { until } from '../../../support/until.ts';

const owner = fileScope();
const registry = await registryInProcess(owner, { commands: true });
const { store, http } = registry;
test.after.always(() => owner.close());
let tenants = 0;

async function tenant(devices = ['a', 'b']) {
  const id = `T${++tenants}`;
  await store.tenants.put(id, {});
  await store.devices.edit(id, devices, (batch) => {
    for (const device of devices) batch.put(device, {});
  });
  const ledger = () => store.db.selectFrom('command_ledgers').selectAll().where('tenant', '=', id).executeTakeFirst();
  const setLedger = (fields) =>
    editCommands(store, id, () =>
      store.db.updateTable('command_ledgers').set(fields).where('tenant', '=', id).execute(),
    );
  return { id, ledger, setLedger, ...commandApi(registry, id) };
}

const refusals = [
  [400, /devices/, { devices: [] }],
  [400, /devices/, { devices: Array(10_001).fill('a') }],
  [400, /not a device id/, { devices: ['a/b'] }],
  [404, /"ghost"/, { devices: ['a', 'ghost'] }],
  [400, /name/, { name: undefined }],
  [400, /wildcard/, { name: 'a#' }],
  [400, /1024 bytes/, { name: 'é'.repeat(513) }],
  [400, /payload/, { payload: { minutes: 5 } }],
  [400, /surrogate/, { payload: '\ud800' }],
  [400, /not both/, { 'payload-base64': 'AA==' }],
  [400, /base64/, { payload: undefined, 'payload-base64': 'not base64' }],
  [413, /1048576 bytes/, { payload: 'é'.repeat(512 * 1024 + 1) }],
  [400, /content-type/, { 'content-type': 'téxt' }],
  [400, /ttl/, { ttl: 30 * 86_400 + 1 }],
  [400, /ttl/, { ttl: -1 }],
  [400, /atMostOnce/, { atMostOnce: true }],
  [400, /wait/, {}, '?wait=61'],
];

test('a bad request is refused with its cause, and stores nothing', async (t) => {
  const { post, list } = await tenant();
  for (const [status, cause, fields, query] of refusals) {
    const answer = await post('a', fields, query);
    t.is(answer.status, status, `${cause}`);
    t.regex(answer.body.error, cause);
  }
  t.deepEqual((await list()).body, { total: 0, result: [] });
  t.like(await commandApi(registry, 'nobody').post('a'), { status: 404 });
  t.like(await list('?device=ghost'), { status: 404 });
});

test('a repeated Idempotency-Key gives the first command, within its tenant', async (t) => {
  const [one, other] = [await tenant(), await tenant()];
  const send = async ({ post }, key) => (await post('a', {}, '', { 'idempotency-key': key })).body.id;
  const ids = await Promise.all([send(one, 'k'), send(one, 'k'), send(one, 'other'), send(other, 'k')]);
  t.is(ids[0], ids[1]);
  t.is(new Set(ids).size, 3);
  t.like((await one.list()).body, { total: 2 });
});

test('a device has 50 queued commands at most, and its list has the newest first', async (t) => {
  const { send, post, list, cancel } = await tenant();
  const ids = [];
  while (ids.length < 50) ids.unshift(await send('a'));
  const refused = await post(['b', 'a']);
  t.is(refused.status, 429);
  t.regex(refused.body.error, /50 .* "a"$/);
  t.like((await list('?device=b')).body, { total: 0 });
  const { total, result } = (await list('?device=a&pageSize=3&pageOffset=1')).body;
  t.deepEqual([total, result.map(({ id }) => id)], [50, ids.slice(1, 4)]);
  await cancel(ids[0]);
  t.like(await post(['b', 'a']), { status: 202 });
});

test('10,000 devices share one payload, which goes when the command has ended', async (t) => {
  const devices = Array.from({ length: 10_000 }, (_, index) => `d${index}`);
  const { post, cancel, ledger } = await tenant(devices);
  const { body } = await post([...devices.slice(1), 'd1'], { payload: 'x'.repeat(1024 * 1024) });
  t.deepEqual([body.counts, body.devices.length], [{ queued: 9999 }, 9999]);
  t.is(Math.floor((await ledger()).bytes / 1024), 1024);
  t.deepEqual((await cancel(body.id)).body.counts, { cancelled: 9999 });
  t.true((await ledger()).bytes < 1024);
});

test('a full tenant gives up its oldest results, and refuses once it has only waiting commands', async (t) => {
  for (const full of [{ bytes: 512 * 2 ** 20 - 10 }, { delivered: 2_000_000 - 2 }]) {
    const { send, post, get, cancel, setLedger } = await tenant();
    const [waiting, ended] = [await send('a'), await send('a')];
    await cancel(ended);
    await setLedger(full);
    t.like(await post(['a', 'b'], { payload: 'x'.repeat(100) }), { status: 429 });
    t.like(await get(ended), { id: ended });
    t.like(await post('b'), { status: 202 });
    t.regex((await get(ended)).error, /no command/);
    t.like(await post('b'), { status: 429 });
    t.like(await get(waiting), { counts: { queued: 1 } });
  }
});

test('results go after seven days', async (t) => {
  const { id, send, cancel, list, ledger, setLedger } = await tenant();
  const [old, young] = [await send('a'), await send('a')];
  for (const one of [old, young]) await cancel(one);
  const ended_at = Date.now() - 7 * 86_400_000;
  await store.write(() =>
    store.db.updateTable('commands').set({ ended_at }).where('tenant', '=', id).where('id', '=', old).execute(),
  );
  await setLedger({ first_ended_at: ended_at });
  await until(async () => (await list()).body.total === 1);
  t.like((await list()).body.result, [{ id: young }]);
  t.like(await ledger(), { cancelled: 1 });
});

test("a removed device's commands go with it, and a removed tenant leaves nothing", async (t) => {
  const { id, send, get, list, ledger } = await tenant();
  const [shared, own] = [await send(['a', 'b']), await send('a')];
  await http('DELETE', `/v1/devices/${id}/a`);
  await http('POST', `/v1/devices/${id}/a`);
  t.deepEqual([(await get(shared)).counts, (await get(own, '?wait=60')).counts], [{ queued: 1 }, {}]);
  t.like((await list('?device=a')).body, { total: 0 });
  t.like(await ledger(), { queued: 1 });
  await http('DELETE', `/v1/tenants/${id}`);
  for (const table of ['command_ledgers', 'commands', 'command_payloads', 'deliveries']) {
    t.deepEqual(await store.db.selectFrom(table).select('tenant').where('tenant', '=', id).execute(), [], table);
  }
});

test('the metrics have each state, and the age of the oldest command that waits', async (t) => {
  const { id, send, cancel } = await tenant();
  await cancel(await send('a'));
  const waiting = await send(['a', 'b']);
  await store.write(() =>
    store.db
      .updateTable('commands')
      .set({ made_at: Date.now() - 500_000 })
      .where('id', '=', waiting)
      .execute(),
  );
  const { text } = await http('GET', '/metrics');
  t.true(text.includes(`mooring_stored_commands{tenant="${id}",state="queued"} 2\n`));
  t.true(text.includes(`mooring_stored_commands{tenant="${id}",state="cancelled"} 1\n`));
  t.regex(text, new RegExp(`mooring_stored_commands_oldest_waiting_seconds{tenant="${id}"} 5\\d\\d\\b`));
});

test('a restored command may have run since the backup, so it counts as sent', async (t) => {
  const [from, to] = [await scratchStore(t), await scratchStore(t)];
  await from.store.tenants.put('T', {});
  await from.store.devices.put('T', 'a', {});
  const command = {
    devices: ['a'],
    data: { name: 'set' },
    payload: Buffer.of(0, 255),
    expiresAt: Date.now() + 600_000,
  };
  const ids = await editCommands(from.store, 'T', (commands) =>
    submit(commands, [command, { ...command, atMostOnce: true }], noOutlets(from.store)),
  );
  const path = join(from.dataDirectory, 'backup');
  await backUp(from.store, path);
  await restore(to.store, path, false);
  await registryInProcess(t, { commands: true }, to.dataDirectory);
  await until(async () => (await showCommand(to.store, 'T', ids[1])).counts.unconfirmed === 1);
  t.deepEqual((await showCommand(to.store, 'T', ids[0])).counts, { sent: 1 });
  const [{ payload }] = await to.store.db.selectFrom('command_payloads').select('payload').execute();
  t.deepEqual([...payload], [0, 255]);
});

test('the late outcome of an offer that was rolled back does not make the next offer count as unwritten', async (t) => {
  const { store } = await scratchStore(t);
  await store.tenants.put('T', {});
  await store.devices.put('T', 'a', {});
  await store.instanceEntries.set('T', 'a', 'adapter');
  await store.commandLinks.put(new Map([['adapter', 'link']]), true);
  const command = await sendCommand(store, 'T', { devices: ['a'], name: 'open', ttl: 3600, 'at-most-once': true });
  const offers = [];
  const links = async () => new Map([['adapter', 'link']]);
  const outlets = { links, open: ['link'], reserve: (_route, _command, offer) => offers.push(offer) > 0 };
  const offerDue = (commands) => reviewDue(commands, outlets);
  await t.throwsAsync(
    editCommands(store, 'T', (commands) => offerDue(commands).then(() => Promise.reject(new Error()))),
  );
  await until(() => Date.now() > offers[0].offered_at);
  await editCommands(store, 'T', offerDue);

  async function stateAfterFailureOf(offer) {
    const outcome = { command, device: 'a', failure: NOT_SUBSCRIBED, offer };
    await editCommands(store, 'T', (commands) => recordOutcomes(commands, [outcome]));
    return (await showCommand(store, 'T', command)).devices[0];
  }
  t.like(await stateAfterFailureOf(offers[0]), { state: 'sent', attempts: 1 });
  t.like(await stateAfterFailureOf(offers[1]), { state: 'queued', attempts: 0 });
});

test("SQLite finds a key, and a device's open commands, without reading the tenant's history", (t) =>
  withStore({ dataDirectory: scratchDirectory(t) }, async ({ db, session }) => {
    const planOf = async (query) => (await sql`EXPLAIN QUERY PLAN ${query}`.execute(db)).rows[0].detail;
    const hasKey = session.keyIn(['key', 'tenant'], [['k', 'T']]);
    t.regex(await planOf(sql`SELECT * FROM commands WHERE ${hasKey}`), /commands_by_key/);
    const open = sql`SELECT command FROM deliveries WHERE tenant = 'T' AND device = 'a' AND ${IS_OPEN}`;
    t.regex(await planOf(open), /open_deliveries/);
  }));
