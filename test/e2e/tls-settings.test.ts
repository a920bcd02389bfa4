import { once } from 'node:events';
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import test from 'ava';
import mqtt from 'mqtt';
import forge from 'node-forge';
import rhea from 'rhea';
import { SENSOR, startEmbedded } from '../support/embedded.ts';
import { issue } from '../support/pki.ts';
import { runMooring } from '../support/run-mooring.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';

const ca = issue('ca', { ca: true });

function files(t) {
  const directory = scratchDirectory(t);
  return (name, content) => {
    writeFileSync(join(directory, 'next'), content);
    renameSync(join(directory, 'next'), join(directory, name));
    return join(directory, name);
  };
}

async function sandboxWith(t, env) {
  const sandbox = await startEmbedded(env);
  t.teardown(() => sandbox.stop());
  const address = { host: '127.0.0.1', port: sandbox.ports.mqtts, rejectUnauthorized: false };
  return {
    async served(options = {}) {
      const socket = connect({ ...address, ...options });
      await once(socket, 'secureConnect');
      const { subject } = socket.getPeerCertificate();
      socket.destroy();
      return subject.CN;
    },
    async device(options = {}) {
      const client = await mqtt.connectAsync(
        { ...address, protocol: 'mqtts', reconnectPeriod: 0, ...SENSOR, ...options },
        undefined,
        false,
      );
      t.teardown(() => client.endAsync(true));
      return client;
    },
  };
}

test.serial('a renewed certificate is served without a restart, and open connections stay', async (t) => {
  const save = files(t);
  const [old, renewed] = [issue('old'), issue('renewed')];
  const { served, device } = await sandboxWith(t, {
    HONO_MQTT_KEY_PATH: save('key', old.key),
    HONO_MQTT_CERT_PATH: save('cert', old.cert),
  });
  const client = await device();
  save('key', renewed.key);
  t.is(await served(), 'old');
  save('cert', renewed.cert);
  await until(async () => (await served()) === 'renewed');
  await t.notThrowsAsync(client.publishAsync('e', 'x', { qos: 1 }));
});

test.serial('a PKCS#12 store serves TLS 1.2 and 1.3, and a trust store screens client certificates', async (t) => {
  const save = files(t);
  const { key, cert } = issue('stored', { type: 'rsa' });
  const store = forge.pkcs12.toPkcs12Asn1(
    forge.pki.privateKeyFromPem(key),
    forge.pki.certificateFromPem(cert),
    'secret',
  );
  const { served, device } = await sandboxWith(t, {
    HONO_MQTT_KEY_STORE_PATH: save('store.p12', Buffer.from(forge.asn1.toDer(store).getBytes(), 'binary')),
    HONO_MQTT_KEY_STORE_PASSWORD: 'secret',
    HONO_MQTT_TRUST_STORE_PATH: save('trusted.pem', ca.cert),
    HONO_MQTT_SNI: 'true',
  });
  for (const version of ['TLSv1.2', 'TLSv1.3']) {
    t.is(await served({ minVersion: version, maxVersion: version, servername: 'unknown.example' }), 'stored');
  }
  const presenting = ({ key, cert }) => device({ key, cert });
  t.true((await device()).connected);
  t.true((await presenting(issue('trusted', { issuer: ca }))).connected);
  await t.throwsAsync(presenting(issue('stranger')));
});

async function tlsPeer(t, name, keyOptions, options) {
  const peer = rhea.create_container();
  peer.sasl_server_mechanisms.enable_plain((username, password) => username === 'adapter' && password === 'right');
  for (const event of ['disconnected', 'connection_close', 'error']) peer.on(event, () => {});
  const { key, cert } = issue(name, { issuer: ca, ...keyOptions });
  const server = peer.listen({ host: '127.0.0.1', port: 0, transport: 'tls', key, cert, ...options });
  t.teardown(() => server.close());
  await once(server, 'listening');
  return server.address().port;
}

const client = issue('adapter', { issuer: ca });
const login = { USERNAME: 'adapter', PASSWORD: 'right' };
const CCM_8 = { SUPPORTED_CIPHER_SUITES: 'TLS_AES_128_CCM_8_SHA256' };
const trust = { TRUST_STORE_PATH: ca.cert };

const peers = [
  ['TLS and PLAIN', 'localhost', { ...trust, ...login }, undefined],
  [
    'a credentials file',
    'localhost',
    { ...trust, CREDENTIALS_PATH: 'username=adapter\r\npassword=right\r\n' },
    undefined,
  ],
  ['a client key and EXTERNAL', 'localhost', { ...trust, KEY_PATH: client.key, CERT_PATH: client.cert }, undefined],
  ['a wrong password', 'localhost', { ...trust, ...login, PASSWORD: 'wrong' }, /HONO_MESSAGING_PASSWORD/],
  ['a strong key at security level 0', 'localhost', { ...trust, ...login, ...CCM_8 }, undefined],
  [
    'a weak key at security level 0',
    'localhost',
    { ...trust, ...login, ...CCM_8 },
    /weak key/,
    { type: 'rsa', bits: 1024 },
  ],
  ['another host name', 'elsewhere', { ...trust, ...login }, /another name/],
  [
    'another host name, unverified',
    'elsewhere',
    { ...trust, ...login, HOSTNAME_VERIFICATION_REQUIRED: 'false' },
    undefined,
  ],
  [
    'an unknown CA',
    'localhost',
    { ...login, TLS_ENABLED: 'true', HOSTNAME_VERIFICATION_REQUIRED: 'false' },
    /TRUST_STORE_PATH/,
  ],
];

for (const [title, name, settings, problem, keyOptions] of peers) {
  test.serial(`a peer with ${title} is ${problem ? 'refused' : 'reached'}`, async (t) => {
    const save = files(t);
    const port = await tlsPeer(t, name, keyOptions, {
      ciphers: 'TLS_AES_128_GCM_SHA256:TLS_AES_128_CCM_8_SHA256:DEFAULT:@SECLEVEL=0',
      ca: [ca.cert],
      requestCert: true,
      rejectUnauthorized: false,
      enable_sasl_external: true,
    });
    // The registry's settings name this peer too, so that nothing else is dialled.
    const env = Object.fromEntries(
      ['MESSAGING', 'TENANT', 'REGISTRATION', 'CREDENTIALS'].flatMap((peer) => [
        [`HONO_${peer}_PORT`, port],
        [`HONO_${peer}_LINK_ESTABLISHMENT_TIMEOUT`, 100],
        ...Object.entries(settings).map(([key, value]) => [
          `HONO_${peer}_${key}`,
          key.endsWith('_PATH') ? save(key, value) : value,
        ]),
      ]),
    );
    const { stdout } = await runMooring(t, ['check', '--json', '--hono.mqtt.insecurePort=0'], env).ended;
    const [messaging] = JSON.parse(stdout).peers;
    t.regex(messaging.problem ?? 'none', problem ?? /^none$/);
  });
}
