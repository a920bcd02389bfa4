import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { hashSync } from '@node-rs/bcrypt';
import test from 'ava';
import { peerSettings, registrySettings } from '../support/adapter.ts';
import { connectDevice, connectRaw } from '../support/device.ts';
import { connackOf, quota, startFakePeers } from '../support/logins.ts';
import { der, extension, issue, keyStoreOf } from '../support/pki.ts';
import { runMooring } from '../support/run-mooring.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';
import { freePorts, launch } from './peers/broker-process.ts';
import { debianPackages } from './peers/install.ts';

const PATIENCE_MS = 120_000;

test.before(() => debianPackages('prometheus', 'default-jre-headless'));

/** Resolves to a function that gives the value of a query. */
async function startPrometheus(t, port, adapters, moreFlags = []) {
  const directory = scratchDirectory(t);
  const config = join(directory, 'prometheus.yml');
  const targets = adapters.map(({ ports }) => `127.0.0.1:${ports.health}`);
  const job = { job_name: 'mooring', metrics_path: '/prometheus', static_configs: [{ targets }] };
  writeFileSync(config, JSON.stringify({ global: { scrape_interval: '1s' }, scrape_configs: [job] }));
  const flags = [
    `--config.file=${config}`,
    `--storage.tsdb.path=${directory}`,
    `--web.listen-address=127.0.0.1:${port}`,
    ...moreFlags,
  ];
  const prometheus = await launch('prometheus', flags, {}, 'Server is ready');
  t.teardown(() => prometheus.kill());
  return async (query) => {
    const response = await fetch(`http://127.0.0.1:${port}/api/v1/query?${new URLSearchParams({ query })}`);
    return Number((await response.json()).data.result[0]?.value[1] ?? 0);
  };
}

for (const profile of ['hono1', 'hono2']) {
  test.serial(`limits hold across two instances in ${profile}`, async (t) => {
    const { registry, network, start } = await startFakePeers(t);
    const [port] = await freePorts(1);
    const instance = (HOSTNAME) =>
      start({
        HOSTNAME,
        MOORING_PROFILE: profile,
        HONO_RESOURCELIMITS_PROMETHEUSBASED_HOST: '127.0.0.1',
        HONO_RESOURCELIMITS_PROMETHEUSBASED_PORT: port,
        HONO_RESOURCELIMITS_PROMETHEUSBASED_CACHE_TIMEOUT: 1,
        HONO_RESOURCELIMITS_PROMETHEUSBASED_QUERY_TIMEOUT: 20_000,
      });
    const [a, b] = await Promise.all([instance('a'), instance('b')]);
    const query = await startPrometheus(t, port, [a, b]);
    const tenant = (id, limits) => registry.addTenant({ d: {} }, { 'resource-limits': limits }, id).id;
    const connect = ({ ports }, id) => connectDevice(t, ports.mqtt, id, 'd');
    const usageOn = async (adapter, id) =>
      (await (await adapter.get('/status.json')).json()).tenants.find(({ tenantId }) => tenantId === id);

    // Unescaped, this id would end the label and break every query.
    const few = tenant('few"} or {x="ü', { 'max-connections': 3 });
    await Promise.all([connect(a, few), connect(a, few)]);
    await until(async () => (await query('sum(hono_connections_authenticated)')) === 2, PATIENCE_MS);
    const codes = await Promise.all(Array.from({ length: 5 }, () => connackOf(t, b.ports.mqtt, few, 'd')));
    t.deepEqual(codes.sort(), [0, 5, 5, 5, 5]);

    const volume = { 'data-volume': quota({ 'max-bytes': 1000 }) };
    const [chatty, quiet] = [tenant('chatty', volume), tenant('quiet', volume)];
    const [onA, onB, bystander] = await Promise.all([connect(a, chatty), connect(b, chatty), connect(b, quiet)]);
    // Prometheus sees growth only from a series' first sample on.
    await onA.publish('t', 'x');
    await until(() => query('sum(hono_messages_payload_bytes_sum)'), PATIENCE_MS);
    await onA.publish('t', 'x'.repeat(900));
    await until(async () => (await usageOn(b, chatty)).bytes.used >= 900, PATIENCE_MS);
    await Promise.all([onB, bystander].map((device) => device.publish('t', 'x'.repeat(200))));
    await b.logged({ reason: 'data-volume-limit', tenantId: chatty });
    t.deepEqual(
      [chatty, quiet].map((id) => network.at(`telemetry/${id}`).messages.length),
      [2, 1],
    );

    const brief = tenant('brief', { 'connection-duration': quota({ 'max-minutes': 2 }) });
    await connect(b, brief);
    const sockets = await Promise.all(Array.from({ length: 60 }, () => connectRaw(t, a.ports.mqtt)));
    await Promise.all(sockets.map((socket) => socket.logIn(brief, 'd')));
    await until(async () => (await usageOn(b, brief)).minutes.used >= 2, PATIENCE_MS);
    t.is(await connackOf(t, b.ports.mqtt, brief, 'd'), 5);
    const seconds = await b.metric('hono_connections_authenticated_duration_seconds_sum', { tenant: brief });
    t.true(seconds < 120, "the instance's own use would not have been enough");
  });
}

test.serial(
  'a Prometheus behind TLS, a client certificate and a password is asked, and check says what is amiss',
  async (t) => {
    const directory = scratchDirectory(t);
    function saved(name, content) {
      writeFileSync(join(directory, name), content);
      return join(directory, name);
    }
    const ca = issue('issuing', { issuer: issue('root', { ca: true }), ca: true });
    const server = issue('server', {
      issuer: ca,
      extensions: [extension('2.5.29.17', false, der(0x30, der(0x87, [127, 0, 0, 1])))],
    });
    const password = 'pä:ss';
    const web = {
      tls_server_config: {
        ...{ cert_file: saved('server.crt', server.cert), key_file: saved('server.key', server.key) },
        ...{ client_ca_file: saved('ca.crt', ca.cert), client_auth_type: 'RequireAndVerifyClientCert' },
      },
      basic_auth_users: { mooring: hashSync(password, 4) },
    };
    const keytool = ['-importcert', '-noprompt', '-storetype', 'JKS', '-storepass', 'secret'];
    execFileSync('keytool', [...keytool, '-keystore', 'trust.jks', '-file', 'ca.crt'], {
      cwd: directory,
      stdio: 'pipe',
    });

    const { registry, network, start } = await startFakePeers(t);
    const [port] = await freePorts(1);
    const working = {
      ...{ HOST: '127.0.0.1', PORT: port, CONNECTTIMEOUT: 20_000, QUERYTIMEOUT: 20_000 },
      TRUSTSTOREPATH: join(directory, 'trust.jks'),
      KEYSTOREPATH: saved('client.p12', keyStoreOf([issue('adapter', { issuer: ca })])),
      CREDENTIALSPATH: saved('credentials', `username=mooring\npassword=${password}\n`),
    };
    const settings = (changes) =>
      Object.fromEntries(
        Object.entries({ ...working, ...changes }).map(([name, value]) => [
          `HONO_RESOURCELIMITS_PROMETHEUSBASED_${name}`,
          value,
        ]),
      );
    const [a, b] = await Promise.all(['a', 'b'].map((HOSTNAME) => start({ HOSTNAME, ...settings() })));
    await startPrometheus(t, port, [a], [`--web.config.file=${saved('web.yml', JSON.stringify(web))}`]);

    // Only Prometheus can tell the second instance of the connection to the first.
    const { id } = registry.addTenant({ d: {} }, { 'resource-limits': { 'max-connections': 1 } });
    await connectDevice(t, a.ports.mqtt, id, 'd');
    await until(async () => {
      const device = await connectDevice(t, b.ports.mqtt, id, 'd').catch((error) => error);
      await device.client?.endAsync();
      await until(async () => (await b.metric('hono_connections_authenticated')) === 0);
      return device.code === 5;
    }, PATIENCE_MS);
    t.false(JSON.stringify(b.log).includes(password));

    const peers = { ...registrySettings(registry.port), ...peerSettings('MESSAGING', network.port) };
    for (const [changes, advice] of [
      [{ CREDENTIALSPATH: undefined, USERNAME: 'mooring', PASSWORD: password }, undefined],
      [{ USERNAME: 'mooring', PASSWORD: `${password}!` }, /status 401.*_PASSWORD/],
      [{ TRUSTSTOREPATH: undefined }, /not trusted.*_TRUST_STORE_PATH/],
      [{ KEYSTOREPATH: undefined }, /client certificate.*_KEY_STORE_PATH/],
      [{ TRUSTSTOREPATH: undefined, KEYSTOREPATH: undefined }, /_TLS_ENABLED/],
      [{ HOST: 'localhost' }, /another name/],
    ]) {
      const { code, stdout, stderr } = await runMooring(t, ['check', '--hono.mqtt.insecurePort=0'], {
        ...peers,
        ...settings(changes),
      }).ended;
      t.is(code, advice ? 1 : 0, stdout + stderr);
      if (advice) t.regex(stdout, advice);
      t.notRegex(stdout + stderr, new RegExp(`${password}|unknown`, 'i'));
    }
  },
);
