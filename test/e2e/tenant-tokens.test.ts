import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { connectBare } from '../support/bare-amqp.ts';
import { newcomer } from '../support/bundled-commands.ts';
import { connectDevice, PASSWORD } from '../support/device.ts';

test.serial('tokens are added, listed and removed by name', async (t) => {
  const { run } = newcomer(t);
  const token = (...args) => run('token', ...args);
  await run('tenant', 'add', 'acme');
  const { stdout } = await token('add', 'shop', '--tenant', 'acme');
  t.regex(stdout, /^mooring_tenant_[\w-]{43}$/);
  const second = JSON.parse((await token('add', 'shop', '--tenant', 'DEFAULT_TENANT', '--read-only', '--json')).stdout);
  t.like(second, { name: 'shop', tenant: 'DEFAULT_TENANT', readOnly: true });
  t.not(second.token, stdout);

  for (const [message, ...args] of [
    [/Give --tenant/, 'add', 'app'],
    [/no tenant "typo"/, 'add', 'app', '--tenant', 'typo'],
    [/name needs/, 'add', 'a\nb', '--tenant', 'acme'],
    [/has a token "shop" already/, 'add', 'shop', '--tenant', 'acme'],
    [/Several tenants.*--tenant/, 'remove', 'shop'],
    [/no token "app"/, 'remove', 'app'],
  ]) {
    const refused = await token(...args);
    t.regex(refused.stderr, message);
    t.true(refused.code > 0 && refused.stdout === '');
  }
  const listed =
    /^shop {2}tenant=DEFAULT_TENANT {2}read-only {2}created=\S+Z\nshop {2}tenant=acme {2}read-write {2}\S+$/;
  t.regex((await token('list')).stdout, listed);
  t.like(await token('remove', 'shop', '--tenant', 'DEFAULT_TENANT'), { code: 0 });
  const { created: _, ...left } = JSON.parse((await token('list', '--json')).stdout);
  t.deepEqual(left, { name: 'shop', tenant: 'acme', readOnly: false });
});

for (const trusts of ['true', 'false']) {
  test.serial(`an application runs its devices with a token, with MOORING_TRUST_LOOPBACK=${trusts}`, async (t) => {
    const { run, serve, start } = newcomer(t);
    await run('tenant', 'add', 'acme');
    const sandbox = await serve('sandbox', [], { MOORING_TRUST_LOOPBACK: trusts });
    const { ports, dataDirectory } = sandbox;
    const { stdout: token } = await run('token', 'add', 'shop', '--tenant', 'acme');
    const { stdout: readOnly } = await run('token', 'add', 'board', '--tenant', 'acme', '--read-only');
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
    const status = async (port, method, path, body) =>
      (await fetch(`http://127.0.0.1:${port}${path}`, { method, headers, body: JSON.stringify(body) })).status;
    const as = (password, tenant = 'acme') => [
      '--tenant',
      tenant,
      '--network',
      `amqp://app:${password}@127.0.0.1:${ports.amqp}`,
    ];

    const login = { type: 'hashed-password', 'auth-id': 'pump', secrets: [{ 'pwd-plain': PASSWORD }] };
    t.is(await status(ports.http, 'POST', '/v1/devices/acme/pump'), 201);
    t.is(await status(ports.http, 'PUT', '/v1/credentials/acme/pump', [login]), 204);
    const { client: device } = await connectDevice(t, ports.mqtt, 'acme', 'pump');
    device.on('message', (topic) => device.publish(`command///res/${topic.split('/')[4]}/200`, 'pong'));
    await device.subscribeAsync('command///req/#', { qos: 1 });
    t.like(await run('command', 'pump', 'ping', '--timeout', '60', ...as(token)), { code: 0, stdout: '200 pong' });
    await device.publishAsync('event', 'dry', { qos: 1 });
    await start(['consume', ...as(token)]).printed(/event\/acme.*dry/);

    t.regex((await run('command', 'pump', 'ping', '--one-way', ...as(readOnly))).stderr, /this token is read-only/);
    t.regex((await run('consume', ...as(token, 'DEFAULT_TENANT'))).stderr, /may only receive from telemetry\/acme/);
    t.is(await status(ports.health, 'GET', '/api/connections'), 401);
    await t.throwsAsync(connectBare(t, ports.registry, { username: 'app', password: token }), { message: 'refused' });

    const { connection } = await connectBare(t, ports.amqp, { username: 'app', password: token });
    const closed = new Promise((resolve) => connection.once('connection_close', resolve));
    await run('token', 'remove', 'shop');
    t.is(await status(ports.http, 'GET', '/v1/devices/acme'), 401);
    await closed;

    const { stdout, stderr } = await sandbox.stop();
    const files = readdirSync(dataDirectory, { withFileTypes: true }).filter((entry) => entry.isFile());
    const written = [
      stdout,
      stderr,
      ...files.map(({ name }) => readFileSync(join(dataDirectory, name), 'latin1')),
    ].join();
    t.false(written.includes(readOnly) || written.includes(token));
  });
}
