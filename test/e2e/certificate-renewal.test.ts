import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import test from 'ava';
import { startFakeSite } from '../support/fake-site.ts';
import { issue } from '../support/pki.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';

test('a chain file that is cut off leaves the good one in use, with a warning, until it is whole', async (t) => {
  const root = issue('root', { ca: true });
  const intermediate = issue('intermediate', { ca: true, issuer: root });
  const [old, renewed] = ['old', 'renewed'].map((name) => issue(name, { issuer: intermediate }));
  const [keyPath, certPath] = ['key', 'chain'].map((name) => join(scratchDirectory(t), name));
  writeFileSync(keyPath, old.key);
  writeFileSync(certPath, old.cert + intermediate.cert);
  const env = { HONO_MQTT_PORT: '0', HONO_MQTT_KEY_PATH: keyPath, HONO_MQTT_CERT_PATH: certPath, MOORING_SHARDS: '1' };
  const { adapter } = await startFakeSite(t, env);

  async function served() {
    const socket = connect({ host: '127.0.0.1', port: adapter.ports.mqtts, ca: root.cert, checkServerIdentity() {} });
    await once(socket, 'secureConnect');
    const { subject } = socket.getPeerCertificate();
    socket.destroy();
    return subject.CN;
  }

  writeFileSync(keyPath, renewed.key);
  for (const [length, warning] of [
    [200, /chain is cut off/],
    [0, /lacks the intermediate/],
  ]) {
    writeFileSync(certPath, renewed.cert + intermediate.cert.slice(0, length));
    await until(() => adapter.log.some(({ cause }) => warning.test(cause)));
    t.is(await served(), 'old');
  }
  writeFileSync(certPath, renewed.cert + intermediate.cert);
  await until(async () => (await served()) === 'renewed');
});
