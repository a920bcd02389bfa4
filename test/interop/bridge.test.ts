import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { connectDevice } from '../support/device.ts';
import { startFakeSite, texts } from '../support/fake-site.ts';
import { blockOf } from '../support/manual.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { startSite } from '../support/site.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { until } from '../support/until.ts';
import { freePorts } from './peers/broker-process.ts';
import { debianPackages } from './peers/install.ts';
import { startProgram } from './peers/program.ts';

/** Mosquitto with the device guide's bridge, and a client of it. */
async function startBridge(t, adapter, more = '') {
  await debianPackages('mosquitto');
  const [port] = await freePorts(1);
  const bridge = blockOf('devices.md', 'ini').replace(':1883', `:${adapter.ports.mqtt}`).replace('gw-secret', 'secret');
  const path = join(scratchDirectory(t), 'mosquitto.conf');
  writeFileSync(path, `listener ${port} 127.0.0.1\nallow_anonymous true\n${bridge}\n${more}\n`);
  startProgram(t, '/usr/sbin/mosquitto', ['-c', path]);
  await adapter.logged({ msg: 'device connected', deviceId: 'gw' });
  return connectDevice(t, port);
}

test("the device guide's Mosquitto bridge carries telemetry, events, commands and responses", async (t) => {
  const site = await startSite();
  t.teardown(site.close);
  const adapter = await site.adapter({});
  const app = await site.tenant(t, { gw: [], 4712: ['gw'] }, {}, 'DEFAULT_TENANT');
  const device = await startBridge(t, adapter);
  await app.announced('gw');

  await device.subscribe('command/4712/req/#', 1);
  await device.publish('telemetry/stranger');
  await device.publish('telemetry/4712', '21.5');
  await device.publish('event/4712', 'hot');
  const from = (messages) => messages.find(({ application_properties }) => application_properties.device_id === '4712');
  for (const [messages, payload] of [
    [app.telemetry, '21.5'],
    [app.events, 'hot'],
  ]) {
    t.is((await until(() => from(messages()))).body.content.toString(), payload);
  }

  t.like(await app.request('4712', 'r1'), { kind: 'accepted' });
  const [, , , requestId] = (await device.next()).topic.split('/');
  await device.publish(`command/4712/res/${requestId}/200`, 'done');
  t.like(await app.response('r1'), { application_properties: { device_id: '4712', status: 200 } });
  t.is(await adapter.metric('mooring_closes_total'), 0);
});

test('the bridge loses no event in an outage that is longer than Mooring waits', async (t) => {
  let proxy: Awaited<ReturnType<typeof startProxy>>;
  const site = await startFakeSite(t, async ({ network }) => {
    proxy = await startProxy(network.port);
    t.teardown(proxy.stop);
    return { HONO_MESSAGING_PORT: proxy.port, HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: 1000 };
  });
  site.registry.addTenant({ gw: {}, 4712: { via: ['gw'] } }, {}, 'DEFAULT_TENANT');
  const { messages } = site.network.at('event/DEFAULT_TENANT');
  const arrived = () =>
    texts(messages.filter(({ application_properties }) => application_properties.device_id === '4712'));
  const device = await startBridge(t, site.adapter, 'restart_timeout 1');
  await until(() => messages.length > 0);
  const sent = [];
  async function publish(count) {
    for (let at = 0; at < count; at++) await device.publish('event/4712', `${sent.push(`${sent.length + 1}`)}`);
  }
  await publish(10);
  await until(() => arrived().length >= 10);

  const resume = proxy.stall();
  await publish(30);
  await site.adapter.logged({ msg: 'device disconnected', deviceId: 'gw' });
  await publish(30);
  proxy.cut();
  resume();
  await publish(10);
  await until(() => arrived().includes(sent.at(-1)));
  // An event of the closed connection may still get through, ahead of those that the bridge sends again.
  const lastCopies = arrived().filter((text, at, all) => all.lastIndexOf(text) === at);
  t.deepEqual(lastCopies, sent);
});
