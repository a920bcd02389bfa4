import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { connectDevice, connectRaw } from '../support/device.ts';
import { connackOf, quota, startFakePeers } from '../support/logins.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';
import { freePorts, launch } from './peers/broker-process.ts';
import { debianPackages } from './peers/install.ts';

const PATIENCE_MS = 120_000;

test.before(() => debianPackages('prometheus'));

/** Resolves to a function that gives the value of a query. */
async function startPrometheus(t, port, adapters) {
  const directory = scratchDirectory(t);
  const config = join(directory, 'prometheus.yml');
  const targets = adapters.map(({ ports }) => `127.0.0.1:${ports.health}`);
  const job = { job_name: 'mooring', metrics_path: '/prometheus', static_configs: [{ targets }] };
  writeFileSync(config, JSON.stringify({ global: { scrape_interval: '1s' }, scrape_configs: [job] }));
  const flags = [
    `--config.file=${config}`,
    `--storage.tsdb.path=${directory}`,
    `--web.listen-address=127.0.0.1:${port}`,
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
