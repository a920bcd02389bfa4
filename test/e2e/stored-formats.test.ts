// The files in test/fixtures/formats-1 were written by the release 9dca891, and must open in every later one.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { connectApplication } from '../support/application.ts';
import { isServed } from '../support/changing-site.ts';
import { connectDevice } from '../support/device.ts';
import { startEmbedded } from '../support/embedded.ts';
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
