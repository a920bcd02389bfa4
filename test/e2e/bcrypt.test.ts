import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { getPriority } from 'node:os';
import { hashSync } from '@node-rs/bcrypt';
import test from 'ava';
import { PASSWORD } from '../support/device.ts';
import { startFakeSite } from '../support/fake-site.ts';
import { serverKey } from '../support/logins.ts';
import { until } from '../support/until.ts';

const onLinux = process.platform === 'linux' ? test : test.skip;

/** Threads for bcrypt are known by their low priority, and none starts before the first hash. */
function loweredThreads(pid) {
  return readdirSync(`/proc/${pid}/task`).filter((thread) => getPriority(Number(thread)) > getPriority(pid)).length;
}

onLinux('a hash has a low priority, and none starts for a client that left without a message', async (t) => {
  const site = await startFakeSite(t, { ...serverKey(t, 'HONO_MQTT').settings, MOORING_SHARDS: 1 });
  const [tenant, other] = [site.tenant({}, { closes: {}, resets: {}, tls: {}, publishes: {} }), site.tenant()];
  const lookups = Promise.withResolvers();
  tenant.intercept = ({ api }) => (api === 'credentials' ? lookups.promise : undefined);
  async function sendConnect(id, how) {
    tenant.credentials[id] = { secrets: [{ 'hash-function': 'bcrypt', 'pwd-hash': hashSync(PASSWORD, 4) }] };
    const device = await site.open(t, how);
    device.send({ cmd: 'connect', clientId: id, username: `${id}@${tenant.id}`, password: Buffer.from(PASSWORD) });
    return device;
  }
  const before = loweredThreads(site.adapter.pid);
  const [closes, resets] = [await sendConnect('closes'), await sendConnect('resets')];
  const tls = await sendConnect('tls', { scheme: 'mqtts' });
  await until(() => tenant.requests('credentials').length === 3);
  resets.socket.resetAndDestroy();
  await Promise.all([resets.closed, once(closes.socket.end(), 'finish'), once(tls.socket.end(), 'finish')]);
  // A later login of the same shard reaches the registry actor after the news of these.
  await other.connect(t);
  lookups.resolve();
  await until(async () => (await site.closes('authentication-overloaded')) === 3);
  t.is(loweredThreads(site.adapter.pid), before);

  const publishes = await sendConnect('publishes');
  publishes.send(publishes.packet('t'));
  publishes.socket.end();
  t.like([await publishes.next(), await publishes.next()], [{ returnCode: 0 }, { cmd: 'puback' }]);
  t.is(loweredThreads(site.adapter.pid), before + 1);
});
