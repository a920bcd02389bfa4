import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { connect } from 'node:tls';
import test from 'ava';
import { issueDemoCertificates } from '../../src/bundled/sandbox/certificate-issuer.ts';
import { peerSettings, registrySettings } from '../support/adapter.ts';
import { connectBare } from '../support/bare-amqp.ts';
import { newcomer } from '../support/bundled-commands.ts';
import { managementClient } from '../support/bundled-registry.ts';
import { connectDevice, PASSWORD } from '../support/device.ts';
import { startFakeNetwork } from '../support/fake-network.ts';
import { until } from '../support/until.ts';

test('both ports speak only TLS, serve an adapter, and take up a renewed key', async (t) => {
  const { home, run, serve, start } = newcomer(t);
  const [key, cert, ca, login] = ['key.pem', 'cert.pem', 'ca.pem', 'login'].map((name) => join(home, name));
  function issueKey() {
    const issued = issueDemoCertificates();
    writeFileSync(key, issued.server.key);
    writeFileSync(cert, issued.server.cert);
    writeFileSync(ca, issued.ca.cert);
  }
  issueKey();
  writeFileSync(login, 'username=admin\npassword=right\n');
  await run('device', 'add', 'pump', '--password', PASSWORD, '--hash', 'sha-256');
  const { ports, stop } = await serve('registry', ['--tls-key', key, '--tls-cert', cert, '--credentials', login]);
  const trusting = (port) => ({ host: '127.0.0.1', servername: 'localhost', port, ca: readFileSync(ca) });

  await t.throwsAsync(managementClient(ports.http)('GET', '/v1/tenants'));
  await t.throwsAsync(connectBare(t, ports.amqp, { username: 'admin', password: 'right' }));
  for (const [auth, status] of [
    ['admin:right', 200],
    ['admin:wrong', 401],
  ]) {
    const [response] = await once(
      get({ ...trusting(ports.http), path: '/v1/tenants', auth, agent: false }),
      'response',
    );
    t.is(response.resume().statusCode, status);
  }

  const network = await startFakeNetwork(t);
  const adapter = start(['serve', '--registry', `amqps://admin:right@localhost:${ports.amqp}`, '--registry-ca', ca], {
    ...registrySettings(ports.amqp),
    ...peerSettings('MESSAGING', network.port),
    HONO_MQTT_INSECURE_PORT: 0,
    HONO_HEALTHCHECK_INSECURE_PORT: 0,
    MOORING_LOG_FORMAT: 'json',
    MOORING_SHARDS: 1,
  });
  const { mqtt, health } = JSON.parse(await adapter.printed(/"listening"/));
  await until(async () => (await fetch(`http://127.0.0.1:${health}/readiness`)).ok, 60_000);
  await (await connectDevice(t, mqtt, 'DEFAULT_TENANT', 'pump')).publish('t');
  t.like(network.at('telemetry/DEFAULT_TENANT').messages, [{ application_properties: { device_id: 'pump' } }]);

  issueKey();
  for (const port of [ports.amqp, ports.http]) {
    await until(() => {
      const socket = connect(trusting(port));
      return once(socket, 'secureConnect')
        .catch(() => false)
        .finally(() => socket.destroy());
    });
  }
  t.like(await stop(), { code: 0 });
});
