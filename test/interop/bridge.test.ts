import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { connectDevice } from '../support/device.ts';
import { blockOf } from '../support/manual.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';
import { freePorts } from './peers/broker-process.ts';
import { debianPackages } from './peers/install.ts';
import { startProgram } from './peers/program.ts';

test("the device guide's Mosquitto bridge carries telemetry, events, commands and responses", async (t) => {
  await debianPackages('mosquitto');
  const site = await startSite();
  t.teardown(site.close);
  const adapter = await site.adapter({});
  const app = await site.tenant(t, { gw: [], 4712: ['gw'] }, {}, 'DEFAULT_TENANT');
  const [port] = await freePorts(1);
  const bridge = blockOf('devices.md', 'ini').replace(':1883', `:${adapter.ports.mqtt}`).replace('gw-secret', 'secret');
  const path = join(scratchDirectory(t), 'mosquitto.conf');
  writeFileSync(path, `listener ${port} 127.0.0.1\nallow_anonymous true\n${bridge}`);
  startProgram(t, '/usr/sbin/mosquitto', ['-c', path]);
  await app.announced('gw');

  const device = await connectDevice(t, port);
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
