// The `tenant` and `device` commands, run on this thread.
import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { withStore } from '../../../../src/bundled/registry/store/store.ts';
import { registryInProcess } from '../../../support/bundled-registry.ts';
import { issue } from '../../../support/pki.ts';
import { commandsInProcess as site } from '../../../support/registry-commands.ts';
import { locationOf } from '../../../support/test-database.ts';

const RELEASED = join(import.meta.dirname, '../../../fixtures/formats-1/registry.sqlite');

test.serial('--set changes one field of a tenant or a device, and keeps the rest', async (t) => {
  const { data, run } = site(t);
  await run('tenant add acme --alias short --set resource-limits.max-connections=100 --set resource-limits.max-ttl=5');
  t.like(await run('tenant set acme --set ext.protobuf.telemetry=farm.Reading --set resource-limits.max-ttl='), {
    stdout:
      'acme  enabled  devices=0  alias=short  resource-limits.max-connections=100  ext.protobuf.telemetry=farm.Reading',
  });
  const { fields } = JSON.parse(
    (await run('tenant set acme --json --set resource-limits.data-volume.max-bytes=9')).stdout,
  );
  t.true(Date.parse(fields['resource-limits.data-volume.effective-since']) <= Date.now());
  await run('device add pump --tenant acme --password x --hash sha-256 --set defaults.rate=2.0');
  t.like(await run('device set pump --tenant acme --set downstream-message-mapper=protobuf:farm.Reading'), {
    stdout: 'pump  enabled  username=pump@acme  downstream-message-mapper=protobuf:farm.Reading',
  });
  t.is(
    await withStore(await locationOf(data), async ({ devices }) =>
      JSON.stringify((await devices.get('acme', 'pump')).defaults),
    ),
    '{"rate":2.0}',
  );
});

const refusals = [
  ['tenant add a --set max-connections=1', /belongs in "resource-limits" of a tenant/],
  ['tenant add a --set resource-limits.max-connection=1', /is "max-connections" meant/],
  ['tenant add a --set resource-limits.max-connections=many', /max-connections: expected number/],
  ['tenant add a --set colour=red', /"colour" would have no effect/],
  ['tenant add a --set ext={a:1}', /not valid JSON/],
  ['tenant add a --set alias=b --set alias=c', /"alias" is given twice/],
  ['tenant add a --set alias', /must look like/],
  ['device add a --set mapper=lora', /is "downstream-message-mapper" meant/],
  ['device add pump@site1 --password x', /"pump@site1" could never log in.* --auth-id/],
  ['device add pump --auth-id pump@acme --password x', /"pump@acme" could never log in/],
  ['device generate 2 --id n%i@site --password x', /could never log in.* --id/],
  ['device generate 2 --via absent --password x', /no device "absent"/],
];

for (const [line, message] of refusals) {
  test.serial(`${line} is refused, and adds nothing`, async (t) => {
    const { run } = site(t);
    const { code, stderr } = await run(line);
    t.not(code, 0);
    t.regex(stderr, message);
    t.notRegex((await run('tenant list')).stdout, /^a |devices=[1-9]/m);
  });
}

test.serial('an id with @ can have a password under another auth-id, or for a single tenant', async (t) => {
  const { run } = site(t);
  t.like(await run('device add pump@site1'), { code: 0 });
  t.like(await run('device set pump@site1 --password x --hash sha-256'), { code: 1 });
  await run('device set pump@site1 --password x --hash sha-256 --auth-id p1');
  t.regex((await run('device set pump@site1 --password y --hash sha-256')).stdout, /username=p1@DEFAULT_TENANT$/);
  process.env.HONO_MQTT_SINGLE_TENANT = 'true';
  t.teardown(() => delete process.env.HONO_MQTT_SINGLE_TENANT);
  t.regex((await run('device add a@b --password x --hash sha-256')).stdout, /username=a@b$/);
});

test.serial("a certificate gets the auth-id of its CA's template, and is refused if it cannot log in", async (t) => {
  const { run, file } = site(t);
  const ca = issue('ca', { ca: true });
  const cas = JSON.stringify([{ cert: ca.der.toString('base64'), 'auth-id-template': 'id-{{subject-cn}}' }]);
  await run('tenant add acme --set', `trusted-ca=${cas}`);
  const add = (id, options) => run(`device add ${id} --tenant acme --cert`, file('c.pem', issue(id, options).cert));
  t.like(await add('a', { issuer: ca }), { stdout: 'a  enabled  x509-cert=id-a', stderr: '' });
  t.regex((await add('b', { issuer: ca, days: [-9, -1] })).stderr, /^mooring: The certificate has expired/);
  t.regex((await add('c', { issuer: ca, purposes: ['serverAuth'] })).stderr, /^mooring: .* key usage/);
  t.regex((await add('d', {})).stderr, /^The tenant does not trust the certificate's issuer "CN=d"/);
});

test.serial('an import that gives only the auth-id lets no replaced certificate in again', async (t) => {
  const { data, run, file } = site(t);
  await run('device add pump --cert', file('c.pem', issue('pump').cert));
  const stored = async () =>
    withStore(
      await locationOf(data),
      async ({ credentials }) => (await credentials.of('DEFAULT_TENANT', 'pump'))[0].secrets,
    );
  const [registered] = await stored();
  t.is(Object.keys(registered).length, 2);
  for (const secrets of [[{}], []]) {
    const credentials = [{ 'device-id': 'pump', type: 'x509-cert', 'auth-id': 'CN=pump', secrets }];
    const path = file('c.json', JSON.stringify({ tenant: 'DEFAULT_TENANT', credentials }));
    t.like(await run('device import', path), { code: 0 });
    t.deepEqual(await stored(), [registered]);
  }
});

test.serial('a dry run reports and fails as the import does, and changes no file', async (t) => {
  const { data, run, file } = site(t);
  const tenant = file('t.json', '{"tenant-id":"acme","enabled":false,"owner":"me"}');
  const devices = file('d.csv', 'device-id,tenant,password\n# hall 2\npump,acme,s3cret');
  const clash = file('clash.csv', 'device-id,tenant,auth-id,password\nvalve,acme,pump,x');
  const long = file('long.csv', `device-id,password\nvalve,${'x'.repeat(73)}`);
  t.like(await run('device import --dry-run', tenant, devices), { code: 0 });
  t.false(existsSync(data));

  const files = () => readdirSync(data).map((name) => [name, readFileSync(join(data, name)).toString('base64')]);
  async function tried(...args) {
    const before = files();
    const { stderr, ...dry } = await run('device import --dry-run', ...args);
    t.deepEqual(files(), before);
    const real = await run('device import', ...args);
    t.deepEqual({ ...dry, stderr: stderr.replace(/\n?This was a dry run.*/, '') }, real);
    return real;
  }
  cpSync(RELEASED, join(data, 'registry.sqlite'));
  t.like(await tried(tenant, devices), { code: 0 });
  await run('tenant set acme --alias short');
  t.like(await tried(tenant, devices), {
    stdout: `Imported tenants: 1, devices: 1
Unchanged: 1
Replaced tenant "acme": removed alias`,
  });
  t.like(await tried(file('e.csv', 'device-id,tenant,password\npump,acme,other')), {
    stdout: 'Imported devices: 1\nReplaced device "pump" of tenant "acme": changed hashed-password "pump"',
  });
  t.like(await tried(clash), { code: 1 });
  t.like(await tried(long), { code: 1 });
});

test.serial('the management API refuses the same keys and logins', async (t) => {
  const { http } = await registryInProcess(t);
  const login = { type: 'hashed-password', 'auth-id': 'a@b', secrets: [{ 'pwd-plain': 'x' }] };
  t.regex((await http('POST', '/v1/tenants/T', { enable: false })).body.error, /is "enabled" meant/);
  t.regex((await http('POST', '/v1/devices/T/d', { password: 'x' })).body.error, /"password" is misplaced/);
  t.regex((await http('PUT', '/v1/credentials/T/d', [login])).body.error, /could never log in/);
  t.like(await http('POST', '/v1/tenants/T', { owner: 'me' }), { status: 201 });
});
