// A broker as it is run in production: TLS, logins, and no topic that nobody created.
import { execFileSync } from 'node:child_process';
import { createPrivateKey } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { loadSettings } from '../../src/config/load.ts';
import { Cluster } from '../../src/kafka/cluster.ts';
import { probeKafka } from '../../src/kafka/probe.ts';
import { readClientConfigs } from '../../src/kafka/properties.ts';
import { monotonicNow } from '../../src/util/clock.ts';
import { fileScope, peerSettings, registrySettings } from '../support/adapter.ts';
import { listenHttp } from '../support/http-server.ts';
import { kafkaSettings, startKafkaSite } from '../support/kafka-site.ts';
import { runMooring } from '../support/run-mooring.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';
import { startProducer } from '../unit/actors/kafka/clients.ts';
import { freePorts, LOGIN } from './peers/broker-process.ts';
import { startKafka } from './peers/kafka.ts';

const OAUTH_MODULE = 'org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule';
const NINETY_DAYS_S = 90 * 86_400;
const MAX_REQUEST_BYTES = 1_000_000;
const shared = fileScope();
let broker = null;
let site = null;

test.before(async () => {
  broker = await startKafka({
    'auto.create.topics.enable': false,
    'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER',
    // Kafka's built-in validator checks a token's scope and expiry, and wants no signature.
    'listener.name.sasl_ssl.oauthbearer.sasl.jaas.config': `${OAUTH_MODULE} required unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="hono";`,
    // A session ends after this time, or with its token.
    'connections.max.reauth.ms': 1000 * NINETY_DAYS_S,
    // The broker closes a connection that sends more, as Azure Event Hubs does.
    'socket.request.max.bytes': MAX_REQUEST_BYTES,
  });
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

function jksStores(t) {
  const [keys, trusted] = ['keys.jks', 'trusted.jks'].map((name) => join(scratchDirectory(t), name));
  const keytool = (...args) => execFileSync('keytool', [...args, '-noprompt'], { stdio: 'pipe' });
  keytool(
    ...['-importkeystore', '-srckeystore', broker.certificate.store, '-srcstorepass', LOGIN.password, '-srcalias', '1'],
    ...['-destkeystore', keys, '-deststoretype', 'JKS', '-deststorepass', 'store-secret', '-destkeypass', 'key-secret'],
  );
  keytool(
    '-importcert',
    '-file',
    broker.certificate.cert,
    '-keystore',
    trusted,
    '-storetype',
    'JKS',
    '-storepass',
    'unused',
  );
  return {
    ...{ ...tls(), 'ssl.truststore.type': undefined, 'ssl.truststore.location': trusted },
    ...{ 'ssl.keystore.location': keys, 'ssl.keystore.password': 'store-secret', 'ssl.key.password': 'key-secret' },
  };
}

/** A token endpoint, which fails while `isDown` is set, and the `properties` that name it. */
async function startIssuer(t, { seconds = 3600, scope = 'hono', secret = LOGIN.password } = {}) {
  const part = (json) => Buffer.from(JSON.stringify(json)).toString('base64url');
  const issuer = { tokens: [], isDown: false };
  const { url } = await listenHttp(t, ({ headers, body }, response) => {
    if (issuer.isDown) return void response.writeHead(503).end();
    if (headers.authorization !== `Basic ${btoa(`mooring:${LOGIN.password}`)}`)
      return void response.writeHead(401).end();
    const claims = {
      sub: 'mooring',
      scope: new URLSearchParams(String(body)).get('scope'),
      exp: Date.now() / 1000 + seconds,
    };
    issuer.tokens.push(`${part({ alg: 'none' })}.${part(claims)}.`);
    return JSON.stringify({ access_token: issuer.tokens.at(-1), token_type: 'Bearer' });
  });
  issuer.properties = {
    ...sasl('OAUTHBEARER'),
    'sasl.jaas.config': `${OAUTH_MODULE} required clientId="mooring" clientSecret="${secret}" scope="${scope}";`,
    'sasl.login.callback.handler.class': 'org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginCallbackHandler',
    'sasl.oauthbearer.token.endpoint.url': `${url}/token`,
  };
  issuer.secretsIn = (text) => [secret, ...issuer.tokens].filter((hidden) => text.includes(hidden));
  return issuer;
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
  ['JKS stores, whose key has its own password', jksStores],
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
  ['a wrong client secret', async (t) => (await startIssuer(t, { secret: 'wrong' })).properties, /401.*clientSecret/],
  [
    'a token with the wrong scope',
    async (t) => (await startIssuer(t, { scope: 'other' })).properties,
    /refuses.*scope/,
  ],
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
    t.regex(await problemWith(await properties(t)), advice);
  });
}

test.serial(
  'OAUTHBEARER delivers across renewals, recovers from a failed token endpoint, and logs no secret',
  async (t) => {
    const issuer = await startIssuer(t, { seconds: 3 });
    const adapter = await site.adapter(t, { ...kafkaSettings(issuer.properties), MOORING_LOG_LEVEL: 'trace' });
    const tenant = await tenantWithTopic(t);
    const { client } = await tenant.connect(adapter, 'pump');
    let sent = 0;
    const publish = () => client.publishAsync('t', String(sent++), { qos: 1 });
    const twoLivesLater = Date.now() + 6000;
    await until(() => publish().then(() => Date.now() > twoLivesLater));
    t.deepEqual(
      adapter.log.filter(({ msg }) => msg === 'peer lost'),
      [],
    );

    issuer.isDown = true;
    await until(() => adapter.log.some(({ cause }) => /token endpoint .* status 503/.test(cause)));
    issuer.isDown = false;
    await publish();
    await adapter.ready();
    t.is((await site.read(`hono.telemetry.${tenant.id}`)).length, sent);
    t.deepEqual(issuer.secretsIn(JSON.stringify(adapter.log) + (await (await adapter.get('/status.json')).text())), []);
  },
);

/** Makes requests over one connection, and counts its logins by how often the secret is asked for. */
function countLogins(t, properties) {
  const config = readClientConfigs({ event: properties }).event;
  const { password, token } = config.sasl;
  const client = { logins: 0, ask: () => cluster.ask({ host: '127.0.0.1', port: broker.saslPort }, 'Metadata', []) };
  function secret() {
    client.logins++;
    return password ?? token();
  }
  const cluster = new Cluster({ ...config, sasl: { ...config.sasl, [token ? 'token' : 'password']: secret } });
  t.teardown(() => cluster.close());
  return client;
}

for (const [mechanism, properties] of [
  ['PLAIN', () => sasl('PLAIN')],
  ['SCRAM', () => sasl('SCRAM-SHA-256')],
  ['OAUTHBEARER', async (t) => (await startIssuer(t, { seconds: NINETY_DAYS_S })).properties],
]) {
  test.serial(`a session of 90 days takes one login with ${mechanism}`, async (t) => {
    const client = countLogins(t, await properties(t));
    for (let count = 0; count < 50; count++) await client.ask();
    t.is(client.logins, 1);
  });
}

test.serial('a connection is closed after connections.max.idle.ms, and the next request opens another', async (t) => {
  const clients = ['100', '60000'].map((ms) => countLogins(t, { ...sasl('PLAIN'), 'connections.max.idle.ms': ms }));
  for (const pauseMs of [0, 1000]) {
    await sleep(pauseMs);
    await Promise.all(clients.map((client) => client.ask()));
  }
  t.like(clients, [{ logins: 2 }, { logins: 1 }]);
});

test.serial('a backlog on many partitions leaves in requests within max.request.size, in order', async (t) => {
  await site.admin.createTopics({ topics: ['backlog'], partitions: 12 });
  const brokers = [{ host: '127.0.0.1', port: broker.port }];
  const { producer } = startProducer(t, { brokers }, { 'max.request.size': `${MAX_REQUEST_BYTES}` });
  const records = Array.from({ length: 6000 }, (_, at) => ({ key: `${at % 100}`, value: `${at}`.padEnd(1000) }));
  const send = ({ key, value }) =>
    new Promise((done) =>
      producer.send('backlog', { key, value: Buffer.from(value), headers: [] }, monotonicNow(), done),
    );
  t.is((await Promise.all(records.map(send))).find(Boolean), undefined);
  const numbersByKey = (all) => all.toSorted((a, b) => a.key - b.key).map(({ value }) => Number(value));
  t.deepEqual(numbersByKey(await site.read('backlog')), numbersByKey(records));
});

test.serial('check prints neither the client secret nor a token', async (t) => {
  const issuer = await startIssuer(t, { scope: 'other' });
  const [closed] = await freePorts(1);
  const peers = { ...registrySettings(closed), ...peerSettings('COMMANDROUTER', closed) };
  const env = {
    ...peers,
    ...kafkaSettings({ ...issuer.properties, 'sasl.oauthbearer.client.credentials.client.secret': LOGIN.password }),
  };
  const { stdout, stderr } = await runMooring(t, ['check', '--hono.mqtt.insecurePort=0'], env).ended;
  t.regex(stdout, /refuses the OAUTHBEARER token/);
  t.deepEqual(issuer.secretsIn(stdout + stderr), []);
});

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
