// The container image, under the conditions that Hono's Helm chart gives its MQTT adapter.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import test from 'ava';
import { ACCEPTED } from '../support/application.ts';
import { connectDevice } from '../support/device.ts';
import { newContainerId, POD, running, startKubernetesApi } from '../support/kubernetes-api.ts';
import { issue } from '../support/pki.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';
import { startCommandRouter } from './peers/command-router.ts';
import { buildImage, runImage } from './peers/container.ts';

/** A port that is bound to 127.0.0.1 does not answer here. */
const POD_ADDRESS = '127.0.0.2';
const site = await startSite();
const router = await startCommandRouter(site, { registryPort: site.registryPort, networkPort: site.network.port });
const image = {};
test.before(async () => {
  Object.assign(image, await buildImage(site));
});
test.after.always(() => site.close());

function folderWith(t, files) {
  const path = scratchDirectory(t);
  chmodSync(path, 0o755);
  for (const [name, content] of Object.entries(files)) writeFileSync(join(path, name), content, { mode: 0o644 });
  return path;
}

async function request(host, port, path, headers = {}) {
  const [response] = await once(get({ host, port, path, headers: { host: 'pod', ...headers } }), 'response');
  return { status: response.statusCode, body: await text(response) };
}

const PATIENT = 'requestTimeout: 20000, sendMessageTimeout: 20000, linkEstablishmentTimeout: 20000';
const peer = (port) => `{ host: 127.0.0.1, port: ${port}, ${PATIENT} }`;
const application = (more) => `
hono:
  app: { maxInstances: 1, startupTimeout: 60 }
  mqtt:
    bindAddress: 0.0.0.0
    port: 0
    keyPath: /opt/hono/tls/tls.key
    certPath: /opt/hono/tls/tls.crt
    tenantIdleTimeout: 1h
    sendMessageToDeviceTimeout: 20000
  messaging: ${peer(site.network.port)}
  messaging.useLegacyTraceContextFormat: true
  tenant: ${peer(site.registryPort)}
  registration: ${peer(site.registryPort)}
  credentials: ${peer(site.registryPort)}
  commandRouter: ${peer(router.port)}
quarkus.http.port: 0
${more}`;

async function startPod(t, answers, { settings = '', ...options } = {}) {
  const api = await startKubernetesApi(t, ...answers);
  chmodSync(api.account, 0o755);
  const { key, cert } = issue('adapter');
  const logging = 'quarkus.log.category."org.eclipse.hono".level: DEBUG';
  const mounts = {
    '/opt/hono/config': folderWith(t, { 'application.yml': application(settings) }),
    '/opt/hono/tls': folderWith(t, { 'tls.key': key, 'tls.crt': cert }),
    '/opt/hono/default-logging-config': folderWith(t, { 'logging.yml': logging }),
    '/var/run/secrets/kubernetes.io/serviceaccount': api.account,
  };
  const env = {
    ...api.env,
    JDK_JAVA_OPTIONS: '-XX:MaxRAMPercentage=80',
    QUARKUS_CONFIG_LOCATIONS: '/opt/hono/default-logging-config/logging.yml',
    // Stands for the container's limit: the tests make no cgroup.
    MOORING_MEMORY_LIMIT: 512,
  };
  return runImage(t, image, { mounts, env, ...options });
}

test.serial('the image serves devices as any user, with nothing to write to, and drains on SIGTERM', async (t) => {
  const id = newContainerId();
  const replaced = running(newContainerId(), 'adapter-mqtt', new Date(Date.now() - 3_600_000));
  const answers = [
    [replaced],
    (response) => response.end(JSON.stringify({ status: { containerStatuses: [running(id)] } })),
  ];
  const args = ['-Xmx160m', '-Dmooring.statusToken=letmein'];
  const pod = await startPod(t, answers, { uid: 1_000_680_000, args });
  const { mqtts, health, ...listening } = await pod.logged('listening');
  t.like(listening, { profile: 'hono2', singleThread: true, instanceId: `${POD}_${id.slice(0, 12)}_0` });
  const probe = (path, headers) => request(POD_ADDRESS, health, path, headers);
  await until(async () => (await probe('/readiness')).status === 200);
  t.deepEqual(
    pod.log.filter(({ level }) => level === 'warn' || level === 'error'),
    [],
  );

  const limit = { 'effective-since': '2020-01-01T00:00:00Z', 'max-bytes': 1e6 };
  const app = await site.tenant(t, { 'pump-17': [] }, { 'resource-limits': { 'data-volume': limit } });
  const overTls = { host: POD_ADDRESS, protocol: 'mqtts', rejectUnauthorized: false };
  const device = await connectDevice(t, mqtts, app.id, 'pump-17', overTls);
  t.is(await device.subscribe('command///req/#', 1), 1);
  t.deepEqual(await app.request('pump-17', 'abc'), ACCEPTED);
  await device.publish((await device.next()).topic.replace(/req\/(\w+)\/.*/, 'res/$1/200'));
  t.like(await app.response('abc'), { application_properties: { status: 200 } });

  await t.throwsAsync(connectDevice(t, mqtts, app.id, 'pump-17', { ...overTls, password: 'wrong' }));
  for (const path of ['/liveness', '/prometheus']) {
    const { status, body } = await probe(path);
    t.is(status, 200);
    t.notRegex(body, /pump-17/);
  }
  for (const path of ['/', '/status.json']) t.is((await probe(path)).status, 401);
  await until(async () => (await probe('/status.json', { authorization: 'Bearer letmein' })).body.includes('pump-17'));

  t.regex(readFileSync(`/proc/${pod.pid}/status`, 'utf8'), /^NSpid:.*\t1$/m);
  t.is(await pod.stop('SIGTERM'), 0);
  await device.closed;
  await pod.logged('stopping');
  await pod.logged('tenant usage cannot be saved');
});

test.serial("a bind address in the user's file beats the image's, and no permission is needed", async (t) => {
  const pod = await startPod(t, [403], { settings: 'quarkus.http.host: 127.0.0.1' });
  const { health, instanceId } = await pod.logged('listening');
  t.regex(instanceId, /^HonoMQTTAdapter-/);
  t.is((await request('127.0.0.1', health, '/status.json')).status, 403);
  await t.throwsAsync(request(POD_ADDRESS, health, '/readiness'), { code: 'ECONNREFUSED' });
});

test.serial('SIGTERM also ends a command that has nothing to drain', async (t) => {
  const silent = createServer((socket) => socket.on('error', () => {}).resume());
  await once(silent.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => silent.close());
  const url = `amqp://127.0.0.1:${silent.address().port}`;
  const config = { ...image.config, Entrypoint: [...image.config.Entrypoint.slice(0, -1), 'check'] };
  const asked = once(silent, 'connection');
  const check = await runImage(t, { ...image, config }, { args: ['--json', '--network', url, '--registry', url] });
  await asked;
  t.is(await check.stop('SIGTERM'), 143);
});

test('outside the image too, a user without a name or home has a data directory', (t) => {
  const script = `const { dataDirectory } = await import('${import.meta.resolve('../../src/config/runtime.ts')}');
    process.setuid(1000680000);
    console.log(dataDirectory({}, new Map()));`;
  t.is(execFileSync(process.execPath, ['--eval', script], { env: {} }).toString(), '/.local/share/mooring\n');
});
