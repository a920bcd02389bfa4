// Key and trust stores as OpenSSL and Java's keytool write them.
import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import test from 'ava';
import { readKeyMaterial, readTrustStore } from '../../src/config/key-material.ts';
import { startEmbedded } from '../support/embedded.ts';
import { issue } from '../support/pki.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { debianPackages } from './peers/install.ts';

test.before(() => debianPackages('openssl', 'default-jre-headless'));

function workbench(t) {
  const cwd = scratchDirectory(t);
  const run = (line) => execFileSync(line.split(' ')[0], line.split(' ').slice(1), { cwd, stdio: 'pipe' });
  const keysIn = (name, password) => readKeyMaterial({ format: 'pkcs12', path: join(cwd, name), password });
  return { cwd, run, keysIn };
}

for (const [type, flags] of [
  ['rsa', ''],
  ['ec', ''],
  ['rsa', ' -legacy'],
  ['ec', ' -keypbe NONE -certpbe NONE'],
]) {
  test(`OpenSSL's PKCS#12 with an ${type} key${flags} gives the key and its chain, byte for byte`, (t) => {
    const { cwd, run, keysIn } = workbench(t);
    const ca = issue('ca', { ca: true, type });
    const leaf = issue('leaf', { issuer: ca, type });
    writeFileSync(join(cwd, 'all.pem'), leaf.key + leaf.cert + ca.cert);
    run(`openssl pkcs12 -export -in all.pem -out store.p12 -passout pass:secret${flags}`);
    t.deepEqual(keysIn('store.p12', 'secret'), [{ key: leaf.key, cert: leaf.cert + ca.cert }]);
    t.throws(() => keysIn('store.p12', 'wrong'), { message: /password does not open/ });
  });
}

test("keytool's store with two keys serves each by SNI, and its trust store gives its certificate", async (t) => {
  const { cwd, run, keysIn } = workbench(t);
  for (const [name, algorithm] of [
    ['a.example', 'RSA'],
    ['b.example', 'EC'],
  ]) {
    run(
      `keytool -genkeypair -keystore keys.p12 -storepass secret -alias ${name} -dname CN=${name} -keyalg ${algorithm}`,
    );
  }
  const subjects = keysIn('keys.p12', 'secret').map(({ cert }) => new X509Certificate(cert).subject);
  t.deepEqual(subjects.sort(), ['CN=a.example', 'CN=b.example']);
  const store = { HONO_MQTT_KEY_STORE_PATH: join(cwd, 'keys.p12'), HONO_MQTT_KEY_STORE_PASSWORD: 'secret' };
  const sandbox = await startEmbedded({ ...store, HONO_MQTT_SNI: 'true' });
  t.teardown(() => sandbox.stop());
  for (const servername of ['a.example', 'b.example']) {
    const socket = connect({ host: '127.0.0.1', port: sandbox.ports.mqtts, servername, rejectUnauthorized: false });
    await once(socket, 'secureConnect');
    const { subject } = socket.getPeerCertificate();
    socket.destroy();
    t.is(subject.CN, servername);
  }
  const { cert } = issue('ca', { ca: true, type: 'rsa' });
  writeFileSync(join(cwd, 'ca.pem'), cert);
  run('keytool -importcert -noprompt -keystore trust.p12 -storepass secret -file ca.pem');
  t.deepEqual(readTrustStore(join(cwd, 'trust.p12'), 'secret'), [cert]);
});

test('the command that a JKS store is refused with makes a store that works', (t) => {
  const { run, keysIn } = workbench(t);
  run(
    'keytool -genkeypair -storetype JKS -keystore keys.jks -storepass secret -keypass secret -dname CN=a -keyalg RSA',
  );
  const { message } = t.throws(() => keysIn('keys.jks', 'secret'));
  run(`${message.slice(message.indexOf('keytool'))} -srcstorepass secret -deststorepass secret`);
  t.is(keysIn('keys.p12', 'secret').length, 1);
});
