import { join } from 'node:path';
import test from 'ava';
import { startAdapter } from '../support/adapter.ts';
import { sandboxAsPeers, startEmbedded } from '../support/embedded.ts';
import { until } from '../support/until.ts';

test('liveness fails while an actor is stuck, and returns when it moves again', async (t) => {
  const sandbox = await startEmbedded();
  t.teardown(() => sandbox.stop());
  const node = [process.execPath, '--import', join(import.meta.dirname, '../support/actor-freezer.ts')];
  const settings = { ...sandboxAsPeers(sandbox), HONO_MQTT_EVENT_LOOP_BLOCKED_CHECK_TIMEOUT: 500 };
  const adapter = await startAdapter(t, settings, { node, ipc: true });
  const liveness = async () => (await adapter.get('/liveness')).status;
  await until(async () => (await liveness()) === 200);
  adapter.child.send('registry-0');
  await until(async () => (await liveness()) === 503);
  t.is(await liveness(), 503);
  adapter.child.send('registry-0');
  await until(async () => (await liveness()) === 200);
});
