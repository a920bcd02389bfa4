import test from 'ava';
import { peerSettings, registrySettings, startAdapter } from '../support/adapter.ts';
import { ACCEPTED, connectApplication } from '../support/application.ts';
import { connectDevice } from '../support/device.ts';
import { SENSOR, sandboxAsPeers, startEmbedded } from '../support/embedded.ts';
import { startFakeRegistry } from '../support/fake-registry.ts';
import { runMooring } from '../support/run-mooring.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

async function profilesAdvised(t, settings) {
  const { code, stdout } = await runMooring(t, ['check'], { HONO_MQTT_INSECURE_PORT: 1883, ...settings }).ended;
  t.is(code, 0);
  return stdout.match(/(?<=set MOORING_PROFILE=)hono[\d.]+/g) ?? [];
}

for (const [profile, status, advised] of [
  ['hono1', 404, ['hono1.2']],
  ['hono1', 400, []],
  ['hono1.2', 400, ['hono1']],
  ['hono1.2', 404, []],
]) {
  test(`in ${profile}, a service that answers ${status} draws ${advised.length} warnings, and is only read`, async (t) => {
    const peer = await startFakeRegistry(t);
    peer.addTenant({}, {}, 'DEFAULT_TENANT').intercept = ({ api }) => (api === 'device_con' ? { status } : undefined);
    const peers = ['MESSAGING', 'DEVICECONNECTION'].map((name) => peerSettings(name, peer.port));
    const settings = Object.assign({ MOORING_PROFILE: profile }, registrySettings(peer.port), ...peers);
    t.deepEqual(await profilesAdvised(t, settings), advised);
    if (status === 400 && advised.length > 0) {
      const { log } = await startAdapter(t, settings);
      await until(() => log.some(({ msg }) => msg.endsWith('set MOORING_PROFILE=hono1')));
    }
    const subjects = peer.requests.filter(({ api }) => api === 'device_con').map(({ subject }) => subject);
    t.deepEqual([...new Set(subjects)], ['get-cmd-handling-adapter-instances']);
  });
}

test('the bundled registry draws no warning until an adapter uses hono1.2', async (t) => {
  const site = await startSite();
  t.teardown(site.close);
  const peers = [peerSettings('MESSAGING', site.network.port), peerSettings('DEVICECONNECTION', site.registryPort)];
  const settings = Object.assign(registrySettings(site.registryPort), ...peers);
  t.deepEqual(await profilesAdvised(t, settings), []);
  await (await site.tenant(t, { d: [] })).subscriber(await site.adapter({ MOORING_PROFILE: 'hono1.2' }), 'd');
  t.deepEqual(await profilesAdvised(t, settings), ['hono1.2']);
});

test('the sandbox takes commands in hono1.2, and its registry draws no warning, since it routes them', async (t) => {
  const sandbox = await startEmbedded({ MOORING_PROFILE: 'hono1.2' });
  t.teardown(sandbox.stop);
  const settings = { ...sandboxAsPeers(sandbox), ...peerSettings('DEVICECONNECTION', sandbox.ports.registry) };
  const app = await connectApplication(t, { port: sandbox.ports.amqp }, 'DEFAULT_TENANT');
  await (await connectDevice(t, sandbox.ports.mqtt, undefined, undefined, SENSOR)).subscribe('c///q/#', 1);
  t.deepEqual(await app.command('4711'), ACCEPTED);
  t.deepEqual(await profilesAdvised(t, settings), []);
});
