import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { startFakeSite } from '../support/fake-site.ts';
import { serverKey } from '../support/logins.ts';
import { issue, keyStoreOf } from '../support/pki.ts';
import { runMooring } from '../support/run-mooring.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { openSocket } from '../support/sockets.ts';

const SIGNATURES = { rsa: 'RSA-PSS+SHA256:RSA+SHA256', ec: 'ECDSA+SHA256' };
const ANY_SUITE = 'TLS_AES_128_CCM_8_SHA256:TLS_AES_128_CCM_SHA256:TLS_AES_128_GCM_SHA256:ALL:@SECLEVEL=0';

function save(t, content) {
  const path = join(scratchDirectory(t), 'file');
  writeFileSync(path, content);
  return path;
}

test('of a store with RSA and EC keys, each client is served the kind and name that it asks for', async (t) => {
  const keys = ['first', 'named.example'].flatMap((name) => [issue(name, { type: 'rsa' }), issue(name)]);
  const path = save(t, keyStoreOf(keys));
  const stores = ['MQTT', 'HEALTHCHECK'].flatMap((name) => [
    [`HONO_${name}_KEY_STORE_PATH`, path],
    [`HONO_${name}_PORT`, 0],
  ]);
  const { adapter } = await startFakeSite(t, { ...Object.fromEntries(stores), HONO_MQTT_SNI: true });
  const { healthTls } = await adapter.logged({ msg: 'listening' });
  const { mqtts } = adapter.ports;
  const cases = [
    [mqtts, undefined, 'first'],
    [mqtts, 'other.example', 'first'],
    [mqtts, 'named.example', 'named.example'],
    [healthTls, undefined, 'first'],
  ];
  for (const [port, servername, name] of cases) {
    for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
      for (const [type, sigalgs] of Object.entries(SIGNATURES)) {
        const socket = await openSocket(t, port, { scheme: 'mqtts', tls: { sigalgs, maxVersion, servername } });
        const { subject, publicKey } = socket.getPeerX509Certificate();
        t.deepEqual([subject, publicKey.asymmetricKeyType], [`CN=${name}`, type]);
      }
    }
  }
});

const withSuites = (t, suites, more) =>
  startFakeSite(t, { ...serverKey(t, 'HONO_MQTT').settings, HONO_MQTT_SUPPORTED_CIPHER_SUITES: suites, ...more });

for (const suite of [
  'TLS_ECDHE_ECDSA_WITH_AES_128_CCM',
  'TLS_ECDHE_ECDSA_WITH_AES_128_CCM_8',
  'TLS_AES_128_CCM_8_SHA256',
]) {
  test(`${suite} connects when it is listed, and nothing else does`, async (t) => {
    const site = await withSuites(t, suite);
    const maxVersion = suite.includes('_WITH_') ? 'TLSv1.2' : 'TLSv1.3';
    const connect = (tls) => site.tenant().connect(t, 'd', {}, { scheme: 'mqtts', tls: { maxVersion, ...tls } });
    const device = await connect({ ciphers: ANY_SUITE });
    t.deepEqual([device.socket.getCipher().standardName, await device.publish('t')], [suite, 'puback']);
    await t.throwsAsync(connect({ ciphers: 'TLS_AES_128_GCM_SHA256:ECDHE-ECDSA-AES128-GCM-SHA256' }));
    await t.throwsAsync(connect({ ciphers: ANY_SUITE, maxVersion: 'TLSv1.2', sigalgs: 'ECDSA+SHA1' }));
  });
}

test("with CCM_8 listed, a client's weak key is still refused", async (t) => {
  const ca = issue('ca', { ca: true });
  const weakCa = issue('weak', { issuer: ca, ca: true, type: 'rsa', bits: 1024 });
  const site = await withSuites(t, 'TLS_ECDHE_ECDSA_WITH_AES_128_CCM_8', {
    HONO_MQTT_TRUST_STORE_PATH: save(t, ca.cert),
  });
  const connect = ({ key, cert }, rest = '') =>
    site.tenant().connect(t, 'd', {}, { scheme: 'mqtts', tls: { key, cert: cert + rest, ciphers: ANY_SUITE } });
  await connect(issue('strong', { issuer: ca }));
  const weak = [
    [issue('short', { issuer: ca, type: 'rsa', bits: 1024 })],
    [issue('below', { issuer: weakCa }), weakCa.cert],
  ];
  for (const chain of weak) await site.endsWith(t, 'tls-handshake-failed', () => t.throwsAsync(connect(...chain)));
});

test('with CCM_8 listed, a weak key of our own still stops start-up', async (t) => {
  const { key, cert } = issue('weak', { type: 'rsa', bits: 1024 });
  const path = save(t, key + cert);
  const env = {
    HONO_MQTT_KEY_PATH: path,
    HONO_MQTT_CERT_PATH: path,
    HONO_MQTT_SUPPORTED_CIPHER_SUITES: 'TLS_AES_128_CCM_8_SHA256',
  };
  t.regex((await runMooring(t, ['check'], env).ended).stderr, /key too small/);
});
