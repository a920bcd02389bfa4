import { get } from 'node:http';
import test from 'ava';
import { startHealthServer } from '../../../../../src/actors/main/health/server.ts';

async function start(t, actors) {
  const health = {
    insecure: { host: '127.0.0.1', port: 0 },
    hostLabel: 'box',
    tokenSource: { configured: 'token' },
    trustsLoopback: true,
  };
  const adapterHealth = { isReady: () => true, poll: async () => actors };
  const server = await startHealthServer(
    { health, dialect: 'hono2', runtime: { exposedSecrets: ['hush'] } },
    adapterHealth,
    async () => {},
    console,
  );
  t.teardown(server.close);
  return server.ports.health;
}

test('an actor that does not answer fails liveness, in the form of Hono 2, and metrics go on', async (t) => {
  const port = await start(t, [{ name: 'shard-0', restarts: 0, ready: true, report: undefined }]);
  const response = await fetch(`http://127.0.0.1:${port}/liveness`);
  t.is(response.status, 503);
  t.deepEqual(await response.json(), {
    status: 'DOWN',
    checks: [{ name: 'event-loop-blocked-check', status: 'DOWN' }],
  });
  t.regex(await (await fetch(`http://127.0.0.1:${port}/prometheus`)).text(), /^mooring_actor_up\{.*\} 0$/m);
});

test('only the console and its data are guarded', async (t) => {
  const port = await start(t, []);
  const statusOf = (path) =>
    new Promise((resolve) => {
      get({ host: '127.0.0.1', port, path, headers: { host: 'other.example' } }, (reply) =>
        resolve(reply.resume().statusCode),
      );
    });
  t.deepEqual(await Promise.all(['/', '/status.json', '/metrics'].map(statusOf)), [401, 401, 200]);
});

test("a secret in a peer's host is masked in the console's data", async (t) => {
  const peers = [{ name: 'tenant', address: 'hush.example:5671', up: false, lastError: 'ENOTFOUND hush.example' }];
  const closes = [{ at: 1, reason: 'registry-unavailable', detail: 'hush.example is down' }];
  const report = { status: { mailboxDepth: 0, peers, closes }, samples: [] };
  const port = await start(t, [{ name: 'registry-0', restarts: 0, ready: false, report }]);
  const text = await (await fetch(`http://127.0.0.1:${port}/status.json`)).text();
  t.deepEqual(text.match(/[\w*]+(?=\.example)/g), Array(3).fill('********'));
});
