// Rotation, a repeated import and revocation, as connected devices and their status see them.
import { spawnSync } from 'node:child_process';
import { openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { parse } from 'csv-parse/sync';
import { prepareCrl, storeCrl } from '../../src/bundled/registry/crls.ts';
import { crlOf } from '../support/crl.ts';
import { connectDevice, connectRaw } from '../support/device.ts';
import { connackOf, serverKey } from '../support/logins.ts';
import { issue } from '../support/pki.ts';
import { commandsInProcess } from '../support/registry-commands.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

const site = await startSite();
const adapter = await site.adapter({ ...serverKey(site, 'HONO_MQTT').settings, MOORING_WILLS: true });
test.after.always(site.close);

const tlsOf = (...chain) => ({ key: chain[0].key, cert: chain.map(({ cert }) => cert).join('') });
const presenting = (chain) => ({ protocol: 'mqtts', rejectUnauthorized: false, ...tlsOf(...chain) });
const connack = (t, ...chain) => connackOf(t, adapter.ports.mqtts, undefined, undefined, presenting(chain));
const connect = (t, chain, more) =>
  connectDevice(t, adapter.ports.mqtts, undefined, undefined, { ...presenting(chain), ...more });

async function tenant(t) {
  const app = await site.tenant(t, { witness: [] });
  const { run, file, path } = commandsInProcess(t, site.storeFlags);
  const device = async (line, ...more) => (await run(`device ${line} --tenant ${app.id}`, ...more)).stdout;
  /** Changes come in order, so all earlier ones are in effect when this one is. */
  async function settled() {
    const { closed } = await app.connect(adapter, 'witness');
    await device('disable witness');
    await closed;
    await device('enable witness');
  }
  return {
    ...{ app, file, path, device, settled },
    set: async (...args) => t.like(await run(`tenant set ${app.id}`, ...args), { code: 0 }),
    listed: (filter, ids) =>
      until(async () => String((await device('list', ...filter)).match(/^\S+/gm) ?? []) === String(ids)),
  };
}

/** A tenant whose CA's certificates become devices. */
async function tenantWithCa(t, ...others) {
  const made = await tenant(t);
  const ca = issue(`ca of ${made.app.id}`, { ca: true });
  const trust = (...cas) => ['--auto-provision', '--ca', made.file('cas.pem', cas.map(({ cert }) => cert).join(''))];
  await made.set(...trust(ca, ...others));
  let number = 0;
  const crl = (signer, revoked, options) => [
    '--crl',
    made.file('l.crl', crlOf(signer, revoked, { number: ++number, ...options })),
  ];
  return { ...made, ca, trust, crl };
}

const isServed = async (device) => {
  await device.publish('t');
  return device.client.connected;
};

test.serial('a fleet moves to new passwords, and only the end of the old ones disconnects anybody', async (t) => {
  const { app, file, path, device, settled, listed } = await tenant(t);
  const fleet = file('fleet.csv', 'device-id\na\nb');
  async function generate(name, ...more) {
    await device('import', fleet, '--generate-passwords', path(name), ...more);
    return parse(readFileSync(path(name)), { columns: true }).map(({ password }) => ({ password }));
  }
  const old = await generate('old.csv');
  const [a, b] = [await app.connect(adapter, 'a', old[0]), await app.connect(adapter, 'b', old[1])];
  await listed(['--secret', 'current', '--connected', 'true'], ['a', 'b']);
  const fresh = await generate('new.csv', '--rotate', '--keep-old', '1h');
  await settled();
  t.deepEqual([await isServed(a), await isServed(b)], [true, true]);
  await listed(['--secret', 'old'], ['a', 'b']);
  await (await app.connect(adapter, 'b', old[1])).vanish();
  const moved = await app.connect(adapter, 'a', fresh[0]);
  await listed(['--secret', 'old'], ['b']);
  t.regex(await device('status b'), /last-login=\S+ \(old password, valid until 20/);

  await device('import --keep-old 0', fleet);
  await Promise.all([a.closed, b.closed]);
  t.true(await isServed(moved));
  t.is(await connackOf(t, adapter.ports.mqtt, app.id, 'b', old[1]), 4);
});

test.serial('an old password ends by itself', async (t) => {
  const { app, device } = await tenant(t);
  const connected = await app.connect(adapter, 'witness');
  const { password } = JSON.parse(await device('set witness --generate-password --keep-old 1s --json'));
  await until(async () => !(await isServed(connected)));
  t.is(await connackOf(t, adapter.ports.mqtt, app.id, 'witness'), 4);
  t.is(await connackOf(t, adapter.ports.mqtt, app.id, 'witness', { password }), 0);
});

test.serial('a repeated import disconnects only the device whose password has changed', async (t) => {
  const { app, file, device } = await tenant(t);
  const sync = (password) => device('import', file('d.csv', `device-id,password\nsame,secret\nchanged,${password}`));
  await sync('secret');
  const [same, changed] = [await app.connect(adapter, 'same'), await app.connect(adapter, 'changed')];
  await sync('other');
  await changed.closed;
  t.true(await isServed(same));
});

test.serial('a password that cannot be printed is not stored', async (t) => {
  const { app, device } = await tenant(t);
  const command = [join(import.meta.dirname, '../../bin/mooring.js'), 'device'];
  const flags = ['--tenant', app.id, ...site.storeFlags];
  // Open only for reading, it fails each write on every system, as a full disk would.
  const stdio = ['ignore', openSync(import.meta.filename, 'r'), 'pipe'];
  for (const args of [['add', 'pump', '--generate-password'], ['export']]) {
    const { status, stderr } = spawnSync(process.execPath, [...command, ...args, ...flags], {
      stdio,
      encoding: 'utf8',
    });
    t.is(status, 1);
    t.regex(stderr, /Cannot write to standard output/);
  }
  t.notRegex(await device('list'), /pump/);
});

test.serial('the status names the CA of a certificate', async (t) => {
  const next = issue('next ca', { ca: true });
  const { ca, file, device, listed } = await tenantWithCa(t, next);
  await device('import', file('d.csv', 'device-id,subject\na,CN=a\nb,CN=b'));
  await connect(t, [issue('a', { issuer: ca })]);
  await (await connect(t, [issue('b', { issuer: next })])).vanish();
  await listed(['--ca', file('ca.pem', ca.cert)], ['a']);
  await listed(['--ca', 'CN=next ca'], ['b']);
  t.regex(await device('status b'), /\(CA CN=next ca, ca-id [\da-f]{24}\)/);
});

test.serial(
  'a revoked certificate loses its silent connection, its Will and its login, and no other does',
  async (t) => {
    const { app, ca, set, crl } = await tenantWithCa(t);
    const [stolen, renewed, unseen] = ['a', 'a', 'unseen'].map((name) => issue(name, { issuer: ca }));
    const thief = await connect(t, [stolen], { will: { topic: 't', payload: 'will' } });
    const owner = await connect(t, [renewed]);
    await set(...crl(ca, [stolen, unseen]));
    await thief.closed;
    await adapter.logged({ msg: 'device disconnected', tenantId: app.id, reason: 'certificate-revoked' });
    t.deepEqual([await connack(t, stolen), await connack(t, unseen), await connack(t, renewed)], [4, 4, 0]);
    t.true(await isServed(owner));
    await until(() => app.telemetry().length > 0);
    t.deepEqual(
      [app.telemetry().map(({ body }) => String(body.content)), await site.store.devices.count(app.id)],
      [['x'], 2],
    );

    // One was on hold, and the other is revoked by a list that is out of date.
    await set(...crl(ca, [renewed], { days: [-1, -0.5] }));
    await owner.closed;
    t.deepEqual([await connack(t, stolen), await connack(t, renewed)], [0, 4]);
    await adapter.logged({ msg: 'a CRL is out of date', tenantId: app.id });
  },
);

test.serial("a CRL reaches the devices below a revoked intermediate, and an intermediate's own", async (t) => {
  const { app, ca, set, crl, trust, file, device } = await tenantWithCa(t);
  await device('import', file('d.csv', 'device-id,subject\na,CN=a\nb,CN=b\nc,CN=c'));
  const [lost, kept] = ['lost', 'kept'].map((name) => issue(`${name} of ${app.id}`, { issuer: ca, ca: true }));
  const chains = Object.entries({ a: lost, b: kept, c: kept }).map(([name, issuer]) => [
    issue(name, { issuer }),
    issuer,
  ]);
  const [a, b, c] = await Promise.all(chains.map((chain) => connect(t, chain)));
  await set(...crl(ca, [lost]));
  await a.closed;
  await set(...trust(ca, kept), ...crl(kept, [chains[1][0]]));
  await b.closed;
  t.deepEqual(await Promise.all(chains.map((chain) => connack(t, ...chain))), [4, 4, 0]);
  t.true(await isServed(c));
});

test.serial('while the list cannot be read, no certificate logs in, and the check of the others waits', async (t) => {
  const { app, ca, settled } = await tenantWithCa(t);
  const [stolen, good] = ['a', 'b'].map((name) => issue(name, { issuer: ca }));
  const [thief, owner] = [await connect(t, [stolen]), await connect(t, [good])];
  const { store } = site;
  const rename = (from, to) =>
    store.write(() => store.session.connection.script(`ALTER TABLE ${from} RENAME TO ${to}`));
  await store.write(async () => {
    await storeCrl(store, app.id, prepareCrl('list', crlOf(ca, [stolen])));
    await rename('revoked_certificates', 'away');
  });
  await settled();
  const refusal = await connack(t, stolen);
  await rename('away', 'revoked_certificates');
  t.not(refusal, 0);
  await thief.closed;
  t.true(await isServed(owner));
});

// An address from which a resumed client was refused gets full handshakes, so each test has its own.
for (const [maxVersion, from] of [
  ['TLSv1.2', '127.0.0.2'],
  ['TLSv1.3', '127.0.0.3'],
]) {
  test.serial(`${maxVersion}: a revoked certificate ends a resumed session, and resumes no other`, async (t) => {
    const { ca, set, crl } = await tenantWithCa(t);
    const leaf = issue('a', { issuer: ca });
    async function visit(tls) {
      const device = await connectRaw(t, adapter.ports.mqtts, 4, {
        scheme: 'mqtts',
        from,
        tls: { maxVersion, ...tls },
      });
      const resumed = device.socket.isSessionReused();
      device.send({ cmd: 'connect', clientId: 'c' });
      const { returnCode } = await device.next();
      return { resumed, returnCode, closed: device.closed, session: device.socket.latestSession };
    }
    const { session } = await visit(tlsOf(leaf));
    const again = await visit({ session });
    t.like(again, { resumed: true, returnCode: 0 });
    await set(...crl(ca, [leaf]));
    await again.closed;
    t.like(await visit({ session }), { resumed: true, returnCode: 4 });
  });
}
