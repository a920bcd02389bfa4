import test from 'ava';
import { PendingCommands } from '../../../../src/actors/command/pending-commands.ts';
import { failure } from '../../../../src/hono/failure.ts';
import { until } from '../../../support/until.ts';

const OUTAGE = failure('registry-unavailable', 'away');

/** Commands that fail until `site.isBack`, of which nothing tells them. */
function startSite(t) {
  const pending = new PendingCommands({ waits() {}, ended() {}, waiting: { add() {} } });
  t.teardown(() => pending.stop());
  const site = { isBack: false, attempts: [], delivered: [], send };
  async function send(name, { deviceId = 'd', ttlMs = 3_600_000 } = {}) {
    const device = { tenantId: 'T', deviceId };
    const expiresAt = Date.now() + ttlMs;
    const command = pending.admit({ device, fingerprint: name, hasId: true, expiresAt, size: 1, isLost: () => false });
    function attempt() {
      site.attempts.push(name);
      return site.isBack ? void site.delivered.push(name) : OUTAGE;
    }
    const result = await pending.deliver(command, attempt, 60_000);
    pending.end(command, result ? 'rejected' : 'delivered', result);
    return result;
  }
  return site;
}

test('commands that wait keep their order, although the older one has the longer pause', async (t) => {
  const site = startSite(t);
  const first = site.send('open');
  await until(() => site.attempts.length >= 5);
  const second = site.send('close');
  await until(() => site.attempts.includes('close'));
  site.isBack = true;
  await Promise.all([first, second]);
  t.deepEqual(site.delivered, ['open', 'close']);
});

test("a new command overtakes those that wait for another device, and not its own device's", async (t) => {
  const site = startSite(t);
  const first = site.send('open');
  await until(() => site.attempts.length >= 2);
  site.isBack = true;
  await Promise.all([first, site.send('close'), site.send('other', { deviceId: 'e' })]);
  t.deepEqual(site.delivered, ['other', 'open', 'close']);
});

test('commands that come and expire one by one do not each have all the others tried', async (t) => {
  const site = startSite(t);
  const results = [];
  for (let sent = 0; sent < 200; sent++) {
    results.push(site.send(`c${sent}`, { ttlMs: 1000 + 2 * sent }));
    await new Promise(setImmediate);
  }
  t.deepEqual(new Set((await Promise.all(results)).map(({ reason }) => reason)), new Set(['command-expired']));
  t.true(site.attempts.length < 3000, `${site.attempts.length} attempts`);
});
