import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import test from 'ava';
import { startFakeSite } from '../support/fake-site.ts';
import { protoFile } from '../support/payload-mappers.ts';
import { issue } from '../support/pki.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';

test('a chain file that is cut off leaves the good one in use, also after a crash, until it is whole', async (t) => {
  const root = issue('root', { ca: true });
  const intermediate = issue('intermediate', { ca: true, issuer: root });
  const [first, old, renewed] = ['first', 'old', 'renewed'].map((name) => issue(name, { issuer: intermediate }));
  const [keyPath, certPath] = ['key', 'chain'].map((name) => join(scratchDirectory(t), name));
  writeFileSync(keyPath, first.key);
  writeFileSync(certPath, first.cert + intermediate.cert);
  const env = { HONO_MQTT_PORT: '0', HONO_MQTT_KEY_PATH: keyPath, HONO_MQTT_CERT_PATH: certPath, MOORING_SHARDS: '1' };
  const schema = protoFile(t);
  const node = [process.execPath, '--import', import.meta.resolve('../chaos/actor-killer.ts')];
  const { adapter } = await startFakeSite(t, { ...env, MOORING_PROTO_FILES: schema }, { node, ipc: true });

  async function served() {
    const socket = connect({ host: '127.0.0.1', port: adapter.ports.mqtts, ca: root.cert, checkServerIdentity() {} });
    await once(socket, 'secureConnect');
    const { subject } = socket.getPeerCertificate();
    socket.destroy();
    return subject.CN;
  }

  writeFileSync(keyPath, old.key);
  writeFileSync(certPath, old.cert + intermediate.cert);
  await until(async () => (await served()) === 'old');

  writeFileSync(schema, 'message {');
  writeFileSync(keyPath, renewed.key);
  let restarts = 0;
  for (const [length, warning] of [
    [200, /chain is cut off/],
    [0, /lacks the intermediate/],
  ]) {
    writeFileSync(certPath, renewed.cert + intermediate.cert.slice(0, length));
    await until(() => adapter.log.some(({ cause }) => warning.test(cause)));
    t.is(await served(), 'old');
    adapter.child.send('shard-0');
    restarts++;
    await until(async () => (await adapter.metric('mooring_actor_restarts_total')) === restarts);
    await adapter.ready();
    t.is(await served(), 'old');
  }
  writeFileSync(certPath, renewed.cert + intermediate.cert);
  await until(async () => (await served()) === 'renewed');
});
