// A broker as it is run in production: TLS, logins, and no topic that nobody created.
import { createPrivateKey } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { loadSettings } from '../../src/config/load.ts';
import { probeKafka } from '../../src/kafka/probe.ts';
import { fileScope } from '../support/adapter.ts';
import { kafkaSettings, startKafkaSite } from '../support/kafka-site.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { freePorts, LOGIN } from './peers/broker-process.ts';
import { startKafka } from './peers/kafka.ts';

const shared = fileScope();
let broker = null;
let site = null;

test.before(async () => {
  broker = await startKafka({ 'auto.create.topics.enable': false });
  shared.teardown(() => broker.stop());
  site = await startKafkaSite(shared, broker);
});
test.after.always(() => shared.close());

const text = (path) => readFileSync(path, 'utf8');
const oneLine = (pem) => pem.replaceAll('\n', ' ');

const tls = () => ({
  'bootstrap.servers': `127.0.0.1:${broker.tlsPort}`,
  'security.protocol': 'SSL',
  'ssl.truststore.type': 'PEM',
  'ssl.truststore.location': broker.certificate.cert,
});

const pkcs12 = () => ({
  ...tls(),
  ...{ 'ssl.truststore.type': 'PKCS12', 'ssl.truststore.location': broker.certificate.store },
  ...{ 'ssl.keystore.type': 'PKCS12', 'ssl.keystore.location': broker.certificate.store },
  ...{ 'ssl.truststore.password': LOGIN.password, 'ssl.keystore.password': LOGIN.password },
});

const sasl = (mechanism, password = LOGIN.password) => ({
  ...tls(),
  'bootstrap.servers': `127.0.0.1:${broker.saslPort}`,
  'security.protocol': 'SASL_SSL',
  'sasl.mechanism': mechanism,
  'sasl.jaas.config': `some.LoginModule required username="${LOGIN.username}" password="${password}";`,
});

function encryptedPemStore(t) {
  const path = join(scratchDirectory(t), 'client.pem');
  const encryption = { format: 'pem', type: 'pkcs8', cipher: 'aes-256-cbc', passphrase: 'key-secret' };
  writeFileSync(
    path,
    createPrivateKey(text(broker.certificate.key)).export(encryption) + text(broker.certificate.cert),
  );
  return { ...tls(), 'ssl.keystore.type': 'PEM', 'ssl.keystore.location': path, 'ssl.key.password': 'key-secret' };
}

async function problemWith(properties) {
  const env = Object.fromEntries(Object.entries(kafkaSettings(properties)).filter(([, value]) => value !== undefined));
  return (await probeKafka(loadSettings({ argv: [], env: { ...env, HONO_MQTT_INSECURE_PORT: '0' } }).settings.kafka))
    .problem;
}

async function tenantWithTopic(t) {
  const tenant = site.tenant(t, { pump: {} });
  await site.admin.createTopics({ topics: [`hono.telemetry.${tenant.id}`] });
  return tenant;
}

for (const [title, properties] of [
  ['a client certificate in PKCS#12 stores', pkcs12],
  ['SCRAM-SHA-512', () => sasl('SCRAM-SHA-512')],
]) {
  test.serial(`the adapter is ready and delivers with ${title}, and logs no secret`, async (t) => {
    const adapter = await site.adapter(t, kafkaSettings(properties()));
    const tenant = await tenantWithTopic(t);
    await (await tenant.connect(adapter, 'pump')).publish('t', 'secured');
    t.like(await site.read(`hono.telemetry.${tenant.id}`), [{ value: 'secured' }]);
    t.false(JSON.stringify(adapter.log).includes(LOGIN.password));
  });
}

for (const [title, properties] of [
  ['PLAIN', () => sasl('PLAIN')],
  ['SCRAM-SHA-256 over TLS 1.2', () => ({ ...sasl('SCRAM-SHA-256'), 'ssl.enabled.protocols': 'TLSv1.2' })],
  ['an encrypted key in a PEM store', encryptedPemStore],
  [
    'PEM text in the properties',
    () => ({
      ...tls(),
      'ssl.truststore.location': undefined,
      'ssl.truststore.certificates': oneLine(text(broker.certificate.cert)),
      'ssl.keystore.certificate.chain': oneLine(text(broker.certificate.cert)),
      'ssl.keystore.key': oneLine(text(broker.certificate.key)),
    }),
  ],
  [
    'a first bootstrap server that is down',
    async () => ({ 'bootstrap.servers': `127.0.0.1:${await freePorts(1)}, 127.0.0.1:${broker.port}` }),
  ],
  [
    'a name that the certificate lacks, if that check is off',
    () => ({ ...byAnotherName(), 'ssl.endpoint.identification.algorithm': '' }),
  ],
]) {
  test.serial(`the probe connects with ${title}`, async (t) => {
    t.is(await problemWith(await properties(t)), undefined);
  });
}

/** 127.1 is 127.0.0.1 to a resolver, but not to a certificate. */
function byAnotherName() {
  return { ...sasl('PLAIN'), 'bootstrap.servers': `127.1:${broker.saslPort}` };
}

for (const [title, properties, advice] of [
  ['a wrong PLAIN password', () => sasl('PLAIN', 'wrong'), /sasl\.jaas\.config/],
  ['a wrong SCRAM password', () => sasl('SCRAM-SHA-512', 'wrong'), /sasl\.jaas\.config/],
  ['an untrusted broker', () => ({ ...sasl('PLAIN'), 'ssl.truststore.location': undefined }), /ssl\.truststore/],
  ['a name that the certificate lacks', byAnotherName, /for another name/],
  ['no client certificate', tls, /ssl\.keystore/],
  ['no TLS where it is needed', () => ({ ...tls(), 'security.protocol': 'PLAINTEXT' }), /security\.protocol/],
  ['no login where it is needed', () => ({ ...sasl('PLAIN'), 'security.protocol': 'SSL' }), /security\.protocol/],
  [
    'TLS on the plain port',
    () => ({ ...tls(), 'bootstrap.servers': `127.0.0.1:${broker.port}` }),
    /security\.protocol/,
  ],
  ['a closed port', async () => ({ 'bootstrap.servers': `127.0.0.1:${await freePorts(1)}` }), /Is it running/],
]) {
  test.serial(`the probe says what to change for ${title}`, async (t) => {
    t.regex(await problemWith(await properties()), advice);
  });
}

test.serial('with a wrong password the adapter says why it is not ready, and still stops', async (t) => {
  const adapter = await site.adapter(t, kafkaSettings(sasl('PLAIN', 'wrong')), { awaitReady: false });
  t.regex((await adapter.logged({ msg: 'peer unreachable', peer: 'kafka event' })).cause, /authentication/i);
  t.is((await adapter.get('/readiness')).status, 503);
  t.is(await adapter.stop(), 0);
});

test.serial('a tenant that waits for its topic holds up no other, and goes on when it exists', async (t) => {
  const adapter = await site.adapter(t);
  const [waiting, other] = [site.tenant(t, { pump: {} }), await tenantWithTopic(t)];
  const devices = [await waiting.connect(adapter, 'pump'), await other.connect(adapter, 'pump')];
  let acknowledged = 0;
  const sent = Array.from({ length: 500 }, () => devices[0].publish('t').then(() => acknowledged++));
  for (let count = 0; count < 20; count++) await devices[1].publish('t');
  t.is((await site.read(`hono.telemetry.${other.id}`)).length, 20);
  t.is(acknowledged, 0);
  await site.admin.createTopics({ topics: [`hono.telemetry.${waiting.id}`] });
  await Promise.all(sent);
  t.is((await site.read(`hono.telemetry.${waiting.id}`)).length, 500);
});

test.serial('without a topic, QoS 1 fails at its deadline; QoS 0 is lost, and its connection stays', async (t) => {
  const adapter = await site.adapter(t, kafkaSettings({ 'delivery.timeout.ms': 2500 }));
  const tenant = site.tenant(t, { pump: {}, valve: {} });
  const { client } = await tenant.connect(adapter, 'valve');
  await client.publishAsync('t', 'x');
  t.regex(await tenant.refusal(adapter, 'pump'), /^(outcome-timeout|network-unavailable): /);
  t.like(await adapter.logged({ msg: 'QoS 0 messages lost' }), { lostSinceStart: 1 });
  t.true(client.connected);
});
