// Key and trust stores as OpenSSL and Java's keytool write them.
import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import test from 'ava';
import { readKeyMaterial, readTrustStore } from '../../src/config/key-material.ts';
import { UserError } from '../../src/util/user-error.ts';
import { startEmbedded } from '../support/embedded.ts';
import { startFakePeers } from '../support/logins.ts';
import { issue } from '../support/pki.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { freePorts } from './peers/broker-process.ts';
import { debianPackages } from './peers/install.ts';

test.before(() => debianPackages('openssl', 'default-jre-headless'));

function workbench(t) {
  const cwd = scratchDirectory(t);
  const run = (line) =>
    execFileSync(line.split(' ')[0], line.split(' ').slice(1), {
      cwd,
      stdio: 'pipe',
      env: { ...process.env, LC_ALL: 'C.UTF-8' },
    });
  const keysIn = (name, password, keyPassword) =>
    readKeyMaterial({ format: 'store', path: join(cwd, name), password, keyPassword });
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

for (const type of ['PKCS12', 'JKS']) {
  test(`keytool's ${type} store with two keys serves each by SNI, and its trust store gives its certificate`, async (t) => {
    const { cwd, run, keysIn } = workbench(t);
    for (const [name, algorithm] of [
      ['a.example', 'RSA'],
      ['b.example', 'EC'],
    ]) {
      run(
        `keytool -genkeypair -storetype ${type} -keystore keys -storepass secret -keypass secret -alias ${name} -dname CN=${name} -keyalg ${algorithm}`,
      );
    }
    const subjects = keysIn('keys', 'secret').map(({ cert }) => new X509Certificate(cert).subject);
    t.deepEqual(subjects.sort(), ['CN=a.example', 'CN=b.example']);
    const store = { HONO_MQTT_KEY_STORE_PATH: join(cwd, 'keys'), HONO_MQTT_KEY_STORE_PASSWORD: 'secret' };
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
    run(`keytool -importcert -noprompt -storetype ${type} -keystore trust -storepass secret -file ca.pem`);
    t.deepEqual(readTrustStore(join(cwd, 'trust'), 'secret'), [cert]);
  });
}

/** Makes `keys.jks` with a key, its certificate and that of its CA. */
function jksWithChain({ cwd, run }, storePassword, keyPassword) {
  const ca = issue('ca', { ca: true });
  const leaf = issue('leaf', { issuer: ca });
  writeFileSync(join(cwd, 'all.pem'), leaf.key + leaf.cert + ca.cert);
  run('openssl pkcs12 -export -in all.pem -name mine -out store.p12 -passout pass:secret');
  const from = '-srckeystore store.p12 -srcstorepass secret -srcalias mine';
  run(
    `keytool -importkeystore ${from} -destkeystore keys.jks -deststoretype JKS -deststorepass ${storePassword} -destkeypass ${keyPassword}`,
  );
  return { ca, leaf, path: join(cwd, 'keys.jks') };
}

test('a JKS key may have a password of its own, and each wrong password is told apart', (t) => {
  const bench = workbench(t);
  const { ca, leaf, path } = jksWithChain(bench, 'secret', 'grüße-€');
  t.deepEqual(bench.keysIn('keys.jks', 'secret', 'grüße-€'), [{ key: leaf.key, cert: leaf.cert + ca.cert }]);
  t.throws(() => bench.keysIn('keys.jks', 'wrong', 'grüße-€'), { message: /password does not open/ });
  t.throws(() => bench.keysIn('keys.jks', 'secret'), { message: /key "mine" .* has a password of its own/ });
  t.throws(() => bench.keysIn('keys.jks'), { message: /key "mine" .* needs a password/ });
  // As in Java: no password is needed, and the rest of a key's chain is not trusted.
  for (const password of ['secret', undefined]) t.deepEqual(readTrustStore(path, password), [leaf.cert]);
  t.throws(() => readTrustStore(path, 'wrong'), { message: /password does not open/ });
});

test('a JKS store that is cut short or changed at any byte is refused in one line', (t) => {
  const bench = workbench(t);
  const { path } = jksWithChain(bench, 'secret', 'secret');
  const whole = readFileSync(path);
  for (const at of whole.keys()) {
    for (const damaged of [whole.subarray(0, at), whole.with(at, whole[at] ^ 0xff)]) {
      writeFileSync(path, damaged);
      t.throws(() => bench.keysIn('keys.jks', 'secret'), { instanceOf: UserError, message: /^.*keys\.jks.*$/ });
    }
  }
});

test('the health server serves a key from JKS', async (t) => {
  const { leaf, path } = jksWithChain(workbench(t), 'secret', 'secret');
  const { start } = await startFakePeers(t);
  const [port] = await freePorts(1);
  await start({
    HONO_HEALTHCHECK_KEYSTOREPATH: path,
    HONO_HEALTHCHECK_KEYSTOREPASSWORD: 'secret',
    HONO_HEALTHCHECK_PORT: port,
  });
  const socket = connect({ host: '127.0.0.1', port, rejectUnauthorized: false });
  t.teardown(() => socket.destroy());
  await once(socket, 'secureConnect');
  t.deepEqual(socket.getPeerCertificate().raw, leaf.der);
});

test('the command that a JCEKS store is refused with makes a store that works', (t) => {
  const { run, keysIn } = workbench(t);
  run(
    'keytool -genkeypair -storetype JCEKS -keystore keys.jceks -storepass secret -keypass secret -dname CN=a -keyalg EC',
  );
  const { message } = t.throws(() => keysIn('keys.jceks', 'secret'));
  run(`${message.slice(message.indexOf('keytool'))} -srcstorepass secret -deststorepass secret`);
  t.is(keysIn('keys.p12', 'secret').length, 1);
});
