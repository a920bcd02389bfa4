import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import test from 'ava';
import { connectDevice } from '../support/device.ts';
import { editDevice } from '../support/edit-device.ts';
import { connackOf, serverKey } from '../support/logins.ts';
import { der, extension, issue, KEY_USAGE } from '../support/pki.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

const site = await startSite();
const server = serverKey(site, 'HONO_MQTT');
const adapter = await site.adapter(server.settings);
test.after.always(() => site.close());

const presenting = (chain, more) => ({
  protocol: 'mqtts',
  ca: server.ca,
  checkServerIdentity: () => undefined,
  key: chain[0].key,
  cert: chain.map(({ cert }) => cert).join(''),
  ...more,
});
const connack = (t, chain, more) => connackOf(t, adapter.ports.mqtts, undefined, undefined, presenting(chain, more));

const trusting = (name, ca, fields) => ({
  'trusted-ca': [
    {
      'subject-dn': `CN=${name}`,
      'public-key': ca.publicKey,
      algorithm: ca.privateKey.asymmetricKeyType.toUpperCase(),
      'not-before': '2020-01-01T00:00:00Z',
      'not-after': '2100-01-01T00:00:00Z',
      ...fields,
    },
  ],
});

let authorities = 0;

/** A tenant with a CA of its own. Its device `d` has the subject CN=d, and `p` has a password. */
async function tenantWithCa(t, fields, options = {}) {
  const name = `ca${++authorities}`;
  const ca = issue(name, { ca: true, ...options });
  const app = await site.tenant(t, { p: [] }, trusting(name, ca, fields));
  await editDevice(site.store, app.id, 'd', { subjectDn: 'CN=d' });
  return { app, ca, name };
}

/** Resolves to the device id under which the application sees the client's telemetry. */
async function seenAs(t, app, chain, more) {
  const before = app.telemetry().length;
  const device = await connectDevice(t, adapter.ports.mqtts, undefined, undefined, presenting(chain, more));
  await device.publish('t');
  return (await until(() => app.telemetry()[before])).application_properties.device_id;
}

for (const type of ['ec', 'rsa']) {
  test(`a certificate of an ${type} CA logs in, whatever the password says`, async (t) => {
    const { app, ca } = await tenantWithCa(t, {}, { type });
    t.is(
      await seenAs(t, app, [issue('d', { issuer: ca, type })], { username: `p@${app.id}`, password: 'secret' }),
      'd',
    );
  });
}

test("a forged certificate does not log in by quoting one of the CA's", async (t) => {
  const { ca, name } = await tenantWithCa(t);
  const quote = extension('1.2.3', false, der(0x04, `\n${issue('other', { issuer: ca }).cert}`));
  t.is(await connack(t, [issue('d', { issuer: issue(name, { ca: true }), extensions: [quote] })]), 4);
});

test('the auth-id is the subject as Java prints it', async (t) => {
  const { app, ca } = await tenantWithCa(t);
  await editDevice(site.store, app.id, 'odd', {
    subjectDn: '1.2.840.113549.1.9.1=#16056140622e63,CN=dev 1,O=Acme\\, Inc.',
  });
  const subject = [{ O: 'Acme, Inc.' }, { CN: 'dev 1' }, { '1.2.840.113549.1.9.1': der(0x16, 'a@b.c') }];
  t.is(await seenAs(t, app, [issue(subject, { issuer: ca })]), 'odd');
});

test('intermediates complete the path', async (t) => {
  const { app, ca } = await tenantWithCa(t);
  const upper = issue('upper', { issuer: ca, ca: true });
  const lower = issue('lower', { issuer: upper, ca: true });
  const leaf = issue('d', { issuer: lower });
  t.is(await seenAs(t, app, [leaf, lower, upper]), 'd');
  t.is(await connack(t, [leaf, lower]), 4);
});

test('a look-alike CA is refused, and the password may still pass', async (t) => {
  const { app, name } = await tenantWithCa(t);
  const lookAlike = issue(name, { ca: true });
  const chain = [issue('d', { issuer: lookAlike }), lookAlike];
  t.is(await connack(t, chain), 4);
  await adapter.logged({ reason: 'certificate-rejected', tenantId: app.id, authId: 'CN=d' });
  t.is(await seenAs(t, app, chain, { username: `p@${app.id}`, password: 'secret' }), 'p');
});

for (const [days, detail] of [
  [[-2, -1], /has expired/],
  [[1, 2], /is not valid yet/],
]) {
  test(`a leaf that ${detail.source} is refused, and the password may still pass`, async (t) => {
    const { app, ca } = await tenantWithCa(t);
    const chain = [issue('d', { issuer: ca, days })];
    t.is(await connack(t, chain), 4);
    t.regex((await adapter.logged({ reason: 'certificate-rejected', tenantId: app.id })).detail, detail);
    t.is(await seenAs(t, app, chain, { username: `p@${app.id}`, password: 'secret' }), 'p');
  });
}

test('a leaf cannot act as a CA', async (t) => {
  const { app, ca } = await tenantWithCa(t);
  const leaf = issue('another device', { issuer: ca, ca: false });
  t.is(await connack(t, [issue('d', { issuer: leaf }), leaf]), 4);
  t.regex((await adapter.logged({ reason: 'certificate-rejected', tenantId: app.id })).detail, /may not sign/);
});

test("another tenant's CA does not reach a device, whatever host name is asked for", async (t) => {
  const [victim, other] = [await tenantWithCa(t), await tenantWithCa(t)];
  await editDevice(site.store, victim.app.id, 'v', { subjectDn: 'CN=v' });
  const servername = `${victim.app.id}.iot.example`;
  t.is(await connack(t, [issue('v', { issuer: other.ca })], { servername }), 4);
  t.is(await connack(t, [issue('v', { issuer: issue('unknown', { ca: true }) })], { servername }), 4);
  t.is(await seenAs(t, other.app, [issue('d', { issuer: other.ca })], { servername }), 'd');
  t.deepEqual(victim.app.telemetry(), []);
});

test('a trusted certificate without credentials has no fall-back', async (t) => {
  const { app, ca } = await tenantWithCa(t);
  t.is(await connack(t, [issue('new', { issuer: ca })], { username: `p@${app.id}`, password: 'secret' }), 4);
});

test('auto-provisioning creates the device once', async (t) => {
  const { app, ca } = await tenantWithCa(t, { 'auto-provisioning-enabled': true });
  const chain = [issue('new', { issuer: ca })];
  const deviceId = await seenAs(t, app, chain);
  t.truthy(await site.store.devices.get(app.id, deviceId));
  t.is(await seenAs(t, app, chain), deviceId);
});

test('a template makes the auth-id', async (t) => {
  const { app, ca } = await tenantWithCa(t, { 'auth-id-template': 'CN={{subject-ou}}' });
  t.is(await seenAs(t, app, [issue([{ OU: 'd' }, { CN: 'x' }], { issuer: ca })]), 'd');
  t.is(await connack(t, [issue('d', { issuer: ca })]), 4);
});

test('a CA that demands OCSP admits no certificate for which no responder is named', async (t) => {
  const { app, ca } = await tenantWithCa(t, { 'ocsp-revocation-enabled': true });
  t.is(await connack(t, [issue('d', { issuer: ca })]), 4);
  await adapter.logged({ reason: 'ocsp-unavailable', tenantId: app.id });
});

/** Lets the client's own OpenSSL present a weak key. An RSA-512 key is too short for the signatures of TLS 1.3. */
const LAX = { ciphers: 'DEFAULT:@SECLEVEL=0', maxVersion: 'TLSv1.2' };
const UNFIT = [
  ['for serverAuth only', { purposes: ['serverAuth'] }, /clientAuth/],
  ['with keyEncipherment only', { type: 'rsa', keyUsage: KEY_USAGE.keyEncipherment }, /digitalSignature/],
  ['with an RSA-512 key', { type: 'rsa', bits: 512 }, /weak key/],
];

for (const [title, options, detail] of UNFIT) {
  test(`a certificate ${title} is refused`, async (t) => {
    const { app, ca } = await tenantWithCa(t);
    t.is(await connack(t, [issue('d', { issuer: ca, ...options })], LAX), 4);
    t.regex((await adapter.logged({ reason: 'certificate-rejected', tenantId: app.id })).detail, detail);
  });
}

test('a trust store may hold the issuing CA alone, and screens out unfit certificates', async (t) => {
  const { ca } = await tenantWithCa(t, {}, { issuer: issue('root', { ca: true }) });
  const path = join(scratchDirectory(t), 'trusted.pem');
  writeFileSync(path, ca.cert);
  const screening = await site.adapter({ ...server.settings, HONO_MQTT_TRUST_STORE_PATH: path }, t);
  const presentingLeaf = (options) => presenting([issue('d', { issuer: ca, ...options })], LAX);
  t.is(await connackOf(t, screening.ports.mqtts, undefined, undefined, presentingLeaf({})), 0);
  for (const [, options] of UNFIT) {
    const socket = connect(screening.ports.mqtts, '127.0.0.1', presentingLeaf(options)).on('error', () => {});
    await new Promise((resolve) => socket.resume().once('close', resolve));
  }
  await until(async () => (await screening.metric('mooring_closes_total', { reason: 'tls-handshake-failed' })) === 3);
});

test('a template with a misspelt placeholder lets no certificate in', async (t) => {
  const { app, ca } = await tenantWithCa(t, {
    'auth-id-template': '{{subject-CN}}',
    'auto-provisioning-enabled': true,
  });
  await editDevice(site.store, app.id, 'all', { subjectDn: '{{subject-CN}}' });
  t.is(await connack(t, [issue('anybody', { issuer: ca })]), 4);
  t.regex((await adapter.logged({ reason: 'bad-credentials', tenantId: app.id })).detail, /template .* must use/);
});

test('a stored template for device ids with a misspelt placeholder provisions nobody', async (t) => {
  const fields = { 'auto-provisioning-device-id-template': '{{subject-CN}}', 'auto-provisioning-enabled': true };
  const { app, ca } = await tenantWithCa(t, fields);
  t.not(await connack(t, [issue('anybody', { issuer: ca })]), 0);
  t.is(await site.store.devices.count(app.id), 2);
});
