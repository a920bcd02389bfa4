import { once } from 'node:events';
import { connect } from 'node:tls';
import test from 'ava';
import { serverKey, startFakePeers } from '../support/logins.ts';

/** Resolves to whether a second handshake completes. */
async function renegotiates(t, port, servername) {
  const socket = connect({ host: '127.0.0.1', port, servername, maxVersion: 'TLSv1.2', rejectUnauthorized: false });
  t.teardown(() => socket.destroy());
  await once(socket.resume(), 'secureConnect');
  return new Promise((resolve) => {
    socket.on('error', () => resolve(false)).on('close', () => resolve(false));
    socket.renegotiate({}, (error) => resolve(!error));
  });
}

test('the MQTT port closes a TLS 1.2 client that renegotiates, with or without a server name', async (t) => {
  const { start } = await startFakePeers(t);
  const adapter = await start({ ...serverKey(t, 'HONO_MQTT').settings, HONO_MQTT_SNI: 'true' });
  for (const name of [undefined, 'localhost']) t.false(await renegotiates(t, adapter.ports.mqtts, name));
  t.regex((await adapter.logged({ reason: 'tls-handshake-failed' })).detail, /RENEGOTIATION/);
});

test('the health port refuses to renegotiate', async (t) => {
  const { start } = await startFakePeers(t);
  const adapter = await start(serverKey(t, 'HONO_HEALTHCHECK').settings);
  const { healthTls } = await adapter.logged({ msg: 'listening' });
  t.false(await renegotiates(t, healthTls));
});
