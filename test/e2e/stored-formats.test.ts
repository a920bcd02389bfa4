// The files in test/fixtures/formats-1 were written by the release 9dca891, and those in formats-2 by 13c603d. They
// must open in every later one.

import { cpSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { connectApplication } from '../support/application.ts';
import { managementClient } from '../support/bundled-registry.ts';
import { isServed } from '../support/changing-site.ts';
import { connectDevice } from '../support/device.ts';
import { startEmbedded } from '../support/embedded.ts';
import { connackOf } from '../support/logins.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';

test('a released registry, event store and usage file open whole', async (t) => {
  const dataDirectory = scratchDirectory(t);
  cpSync(join(import.meta.dirname, '../fixtures/formats-1'), dataDirectory, { recursive: true });
  const sandbox = await startEmbedded({}, { dataDirectory });
  t.teardown(() => sandbox.stop());
  const app = await connectApplication(t, { port: sandbox.ports.amqp }, 'acme');
  const { body, application_properties } = await until(() => app.events()[0]);
  t.deepEqual([body.content.toString(), application_properties.device_id], ['stored', 'pump']);
  // That event took 6 of the tenant's 10 bytes.
  const hub = await connectDevice(t, sandbox.ports.mqtt, 'acme', 'hub');
  const served = [];
  for (let bytes = 0; bytes < 5; bytes++) served.push(await isServed(hub, 't//pump'));
  t.deepEqual(served, [true, true, true, true, false]);
});

test('a released registry of format 2 opens whole, with records that would now be refused', async (t) => {
  const dataDirectory = scratchDirectory(t);
  cpSync(join(import.meta.dirname, '../fixtures/formats-2'), dataDirectory, { recursive: true });
  const { ports, stop } = await startEmbedded({}, { dataDirectory });
  t.teardown(stop);
  const connacks = ['hub', 'pump', 'fan', 'valve'].map((id) =>
    connackOf(t, ports.mqtt, 'acme', id, { password: `${id}-secret` }),
  );
  t.deepEqual(await Promise.all(connacks), [0, 0, 0, 4]);
  const http = managementClient(ports.http);
  const get = async (path) => (await http('GET', `/v1/${path}`)).body;
  t.like(await get('tenants/acme'), { alias: 'short', defaults: { site: 'north' } });
  t.like(await get('tenants/closed'), { enabled: false });
  t.like(await get('devices/acme/valve'), { enabled: false, 'upstream-message-mapper': 'protobuf:' });
  t.like(await get('devices/acme/fan%E2%80%8B'), { enabled: true });
  t.like(await get('devices/acme?isGateway=true'), { total: 1, result: [{ id: 'hub' }] });
  // The tenant may have four devices.
  t.like(await http('POST', '/v1/devices/acme/fifth'), { status: 403 });
});
