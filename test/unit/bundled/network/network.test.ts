import { connect } from 'node:net';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import test from 'ava';
import { startNetwork } from '../../../../src/bundled/network/network.ts';
import { connectBare } from '../../../support/bare-amqp.ts';
import { scratchDirectory } from '../../../support/scratch-directory.ts';
import { until } from '../../../support/until.ts';

async function network(t, options = {}) {
  const dataDirectory = options.dataDirectory ?? scratchDirectory(t);
  const service = await startNetwork({ host: '127.0.0.1', port: 0, print: 'off', ...options, dataDirectory });
  let closed = null;
  const close = () => (closed ??= service.close());
  t.teardown(close);
  return { port: service.port, dataDirectory, close, client: (login) => connectBare(t, service.port, login) };
}

for (const address of ['telemetry/T', 'command/T', 'command_response/T/r', 'control/T/D', 'command_internal/i']) {
  test(`${address}: a sender has exactly the credit of its consumers`, async (t) => {
    const client = await (await network(t)).client();
    const { link } = await client.sender(address);
    await client.roundTrip();
    t.is(link.credit, 0);
    const consumer = await client.receiver(address, { credit: 7 });
    await until(() => link.credit > 0);
    t.is(link.credit, 7);
    consumer.link.close();
    await until(() => link.credit === 0);
  });
}

test('a sender gets the outcome that the consumer gave, and no success if it gave none', async (t) => {
  const { client } = await network(t);
  const [producing, consuming] = [await client(), await client()];
  const { received } = await consuming.receiver('command/T', { autoaccept: false });
  const { send } = await producing.sender('command/T');
  const answered = async (answer) => {
    const outcome = send({ body: 'x' });
    answer((await until(() => received.shift())).delivery);
    return outcome;
  };
  t.like(await answered((delivery) => delivery.accept()), { kind: 'accepted' });
  t.deepEqual(await answered((delivery) => delivery.reject({ condition: 'hono:bad-request' })), {
    kind: 'rejected',
    condition: 'hono:bad-request',
  });
  t.like(await answered((delivery) => delivery.release()), { kind: 'released' });
  t.like(await answered(() => consuming.connection.socket.destroy()), { kind: 'released' });
});

test('consumers share the messages of an address, and other tenants see none', async (t) => {
  const client = await (await network(t)).client();
  const consumers = [await client.receiver('telemetry/T'), await client.receiver('telemetry/T')];
  const other = await client.receiver('telemetry/U');
  const { send } = await client.sender('telemetry/T');
  for (const body of ['a', 'b', 'c', 'd']) await send({ body });
  t.deepEqual(
    consumers.map(({ bodies }) => bodies().join('')),
    ['ac', 'bd'],
  );
  t.deepEqual(other.bodies(), []);
});

test('every consumer gets every notification, also one that has no credit yet', async (t) => {
  const client = await (await network(t)).client();
  const address = 'notification/registry-device';
  const [prompt, late] = [await client.receiver(address), await client.receiver(address, { credit: 0 })];
  t.like(await (await client.sender(address)).send({ body: 'news' }), { kind: 'accepted' });
  late.link.add_credit(1);
  await until(() => late.received.length > 0);
  t.deepEqual([prompt.bodies(), late.bodies()], [['news'], ['news']]);
});

test('events outlive a restart, in order, until they are accepted or rejected', async (t) => {
  const first = await network(t);
  const { send } = await (await first.client()).sender('event/T');
  for (const body of ['a', 'b', 'c', 'd']) t.like(await send({ body }), { kind: 'accepted' });
  await first.close();

  const second = await network(t, { dataDirectory: first.dataDirectory });
  const client = await second.client();
  const { received, bodies } = await client.receiver('event/T', { autoaccept: false });
  await until(() => received.length === 4);
  t.deepEqual(bodies(), ['a', 'b', 'c', 'd']);
  received[0].delivery.accept();
  received[2].delivery.reject();
  await client.roundTrip();
  await client.roundTrip();
  await second.close();

  const rest = await (await (await network(t, { dataDirectory: first.dataDirectory })).client()).receiver('event/T');
  await until(() => rest.bodies().includes('d'));
  t.deepEqual(rest.bodies(), ['b', 'd']);
});

test('an event that is released, or whose consumer vanishes, comes again', async (t) => {
  const { client } = await network(t);
  const [staying, leaving] = [await client(), await client()];
  const doomed = await leaving.receiver('event/T', { autoaccept: false });
  await (await staying.sender('event/T')).send({ body: 'alarm' });
  (await until(() => doomed.received[0])).delivery.release();
  await until(() => doomed.received[1]);
  const heir = await staying.receiver('event/T');
  leaving.connection.socket.destroy();
  await until(() => heir.received.length > 0);
  t.deepEqual(heir.bodies(), ['alarm']);
});

test('an expired event is not delivered', async (t) => {
  const client = await (await network(t)).client();
  const { send } = await client.sender('event/T');
  await send({ body: 'brief', ttl: 1 });
  const expired = Date.now() + 1;
  await send({ body: 'lasting', ttl: 3_600_000 });
  await until(() => Date.now() > expired);
  const { bodies } = await client.receiver('event/T');
  await until(() => bodies().length > 0);
  t.deepEqual(bodies(), ['lasting']);
});

test('an unknown address is refused with a hint', async (t) => {
  const { link } = await (await (await network(t)).client()).sender('telemetry');
  t.is((await until(() => link.error)).condition, 'amqp:not-found');
});

test('any login is good on loopback; with credentials only those are', async (t) => {
  await t.notThrowsAsync((await network(t)).client({ username: 'consumer@HONO', password: 'anything' }));
  const login = { username: 'app', password: 'right' };
  const { client } = await network(t, { login });
  await t.notThrowsAsync(client(login));
  await t.throwsAsync(client({ ...login, password: 'wrong' }));
  await t.throwsAsync(client());
});

test('an HTTP request to the AMQP port is dropped', async (t) => {
  const { port, client } = await network(t);
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  socket.resume().write('POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 8\r\n\r\nAMQP\0\x01\0\0');
  await new Promise((resolve) => socket.once('close', resolve));
  await t.notThrowsAsync(client());
});

test('a data directory serves one sandbox, and no newer schema', async (t) => {
  const { dataDirectory, close } = await network(t);
  await t.throwsAsync(network(t, { dataDirectory }), { message: /another sandbox is using it/ });
  await close();
  const database = new DatabaseSync(join(dataDirectory, 'events.sqlite'));
  database.exec('PRAGMA user_version = 99');
  database.close();
  await t.throwsAsync(network(t, { dataDirectory }), { message: /schema version 99.*upgrade/ });
});
