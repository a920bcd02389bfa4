import test from 'ava';
import rhea from 'rhea';
import { startNetwork } from '../../../../src/bundled/network/network.ts';
import { connectBare } from '../../../support/bare-amqp.ts';
import { scratchStore } from '../../../support/bundled-registry.ts';
import { until } from '../../../support/until.ts';

const UNAUTHORIZED = 'amqp:unauthorized-access';
const COMMAND = { to: 'command/acme/pump', subject: 'stop', body: 'x' };

async function network(t, access = { token: 'operator' }) {
  const { store, location } = await scratchStore(t);
  const tokens = {
    full: await store.tokens.add('acme', 'full', false),
    readOnly: await store.tokens.add('acme', 'read-only', true),
    other: await store.tokens.add('acme2', 'full', false),
  };
  const service = await startNetwork({ host: '127.0.0.1', port: 0, print: 'off', ...location, ...access });
  t.teardown(service.close);
  const as = (password) => connectBare(t, service.port, { username: 'anyone', password });
  return { store, tokens, as, operator: await as('operator') };
}

/** The condition with which each link is refused, if it is. */
async function refusals(client, role, addresses) {
  const links = await Promise.all(addresses.map(async (address) => (await client[role](address)).link));
  await client.roundTrip();
  return links.map(({ error }) => error?.condition);
}

const FOREIGN = [
  ...['telemetry', 'event', 'command', 'control'].flatMap((endpoint) =>
    ['acme2', 'nobody', 'ACME', '*', 'acme/../acme2', 'acme/pump', 'acme/', ''].map((rest) => `${endpoint}/${rest}`),
  ),
  ...['command_response/acme2/app', 'command_response/acme', 'command_response/acme2/acme/app', 'control/acme'],
  ...['command_internal/acme', 'notification/registry-device', 'notification/acme', '/telemetry/acme', 'unknown/acme'],
  { dynamic: true },
  {},
];

for (const access of [{ token: 'operator' }, { token: 'operator', trustsLoopback: true }]) {
  test(`a token attaches only as its tenant's application, with ${Object.keys(access)}`, async (t) => {
    const { as, tokens } = await network(t, access);
    const [full, readOnly] = [await as(tokens.full), await as(tokens.readOnly)];
    const own = ['telemetry/acme', 'event/acme', 'command_response/acme/app', 'command/acme'];
    const [yes, no] = [undefined, UNAUTHORIZED];
    t.deepEqual(await refusals(full, 'receiver', own), [yes, yes, yes, no]);
    t.deepEqual(await refusals(full, 'sender', own), [no, no, no, yes]);
    t.deepEqual(await refusals(readOnly, 'receiver', own), [yes, yes, no, no]);
    t.deepEqual(await refusals(readOnly, 'sender', own), [no, no, no, no]);
    for (const client of [full, readOnly]) {
      for (const role of ['receiver', 'sender'])
        t.deepEqual(new Set(await refusals(client, role, FOREIGN)), new Set([no]));
    }
    await t.throwsAsync(as(`${tokens.full}x`), { message: 'refused' });
  });
}

test('a command that names another tenant, or no device, is rejected before anybody sees it', async (t) => {
  const { as, tokens, operator } = await network(t);
  const adapter = await operator.receiver('command/acme');
  const { send } = await (await as(tokens.full)).sender('command/acme');
  for (const fields of [
    { to: 'command/acme2/pump' },
    { to: 'telemetry/acme/pump' },
    { to: undefined },
    { reply_to: 'command_response/acme2/app' },
    { reply_to: 'command/acme2' },
  ]) {
    t.deepEqual(await send({ ...COMMAND, ...fields }), { kind: 'rejected', condition: UNAUTHORIZED });
  }
  t.like(await send({ ...COMMAND, reply_to: 'command_response/acme/app' }), { kind: 'accepted' });
  t.like(await send(COMMAND), { kind: 'accepted' });
  t.is(adapter.received.length, 2);
});

for (const address of ['telemetry/acme', 'event/acme']) {
  test(`a read-only token gets copies of ${address}, and takes nothing from its consumers`, async (t) => {
    const { as, tokens, operator } = await network(t);
    const watching = await as(tokens.readOnly);
    const watcher = await watching.receiver(address, { autoaccept: false });
    await watching.receiver(address, { credit: 0 });
    const foreign = await (await as(tokens.other)).receiver(`${address}2`);
    const consumer = await (await as(tokens.full)).receiver(address);
    const { send } = await operator.sender(address);
    await (await operator.sender(`${address}2`)).send({ body: 'foreign' });
    const bodies = ['a', 'b', 'c', 'd'];
    for (const body of bodies) {
      t.like(await send({ body }), { kind: 'accepted' });
      (await until(() => watcher.received.find(({ message }) => message.body === body))).delivery.reject();
    }
    await until(() => consumer.received.length === bodies.length && foreign.received.length > 0);
    t.deepEqual([consumer.bodies(), watcher.bodies(), foreign.bodies()], [bodies, bodies, ['foreign']]);
  });
}

test('an event that only a read-only token has seen stays stored', async (t) => {
  const { as, tokens, operator } = await network(t);
  const watcher = await (await as(tokens.readOnly)).receiver('event/acme');
  await (await operator.sender('event/acme')).send({ body: 'kept' });
  await until(() => watcher.received.length > 0);
  const { received } = await operator.receiver('event/acme');
  t.is((await until(() => received[0])).message.body, 'kept');
});

test("removing a token closes its connections, and no other token's", async (t) => {
  const { as, tokens, store } = await network(t, { token: 'operator', trustsLoopback: true });
  const [removed, kept] = [await as(tokens.full), await as(tokens.readOnly)];
  await store.tokens.remove(await store.tokens.find(tokens.full));
  t.like(await until(() => removed.connection.error), { condition: UNAUTHORIZED });
  await t.throwsAsync(as(tokens.full), { message: 'refused' });
  t.deepEqual(await refusals(kept, 'receiver', ['event/acme']), [undefined]);
});

test("a tenant's tokens have a share of the connections and links, which they get back", async (t) => {
  const { as, tokens } = await network(t);
  const [first, second] = await Promise.all(Array.from({ length: 64 }, () => as(tokens.full)));
  const surplus = await as(tokens.readOnly);
  t.like(await until(() => surplus.connection.error), { condition: 'amqp:resource-limit-exceeded' });
  const outcomes = await refusals(first, 'sender', Array(129).fill('command/acme'));
  t.deepEqual([outcomes.filter(Boolean).length, outcomes.at(-1)], [1, 'amqp:resource-limit-exceeded']);
  t.deepEqual(await refusals(await as(tokens.other), 'sender', ['command/acme2']), [undefined]);
  first.connection.close();
  await until(() => first.connection.is_closed());
  t.deepEqual(await refusals(second, 'sender', ['command/acme']), [undefined]);
  t.deepEqual(await refusals(await as(tokens.full), 'receiver', ['event/acme']), [undefined]);
});

test('a command of more than 2 MiB closes its link', async (t) => {
  const { as, tokens, operator } = await network(t);
  await operator.receiver('command/acme');
  const { link, send } = await (await as(tokens.full)).sender('command/acme');
  void send({ ...COMMAND, body: rhea.message.data_section(Buffer.alloc(2 * 1024 * 1024)) });
  t.like(await until(() => link.error), { condition: 'amqp:link:message-size-exceeded' });
});
