import test from 'ava';
import { startFakeSite } from '../support/fake-site.ts';
import { openSocket } from '../support/sockets.ts';
import { until } from '../support/until.ts';

const MB = 2 ** 20;
const REQUEST = 'GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n';

/** Each tenant has a device that has sent telemetry and an event. */
async function startWithTenants(t, count) {
  // The young generation would otherwise grow by tens of megabytes, whatever the scrapes keep.
  const node = [process.execPath, '--max-semi-space-size=8'];
  const site = await startFakeSite(t, { MOORING_SHARDS: 1 }, { node });
  async function addTenant() {
    const device = await site.tenant().connect(t);
    device.send(device.packet('t'), device.packet('e'));
    await Promise.all([device.next(), device.next()]);
  }
  for (let added = 0; added < count; added += 100) await Promise.all(Array.from({ length: 100 }, addTenant));
  const resident = async () => (await site.adapter.metric('process_resident_memory_bytes')) / MB;
  return { ...site, resident };
}

test.serial('pipelined scrapes are answered in order, one at a time', async (t) => {
  const { adapter } = await startFakeSite(t);
  const socket = await openSocket(t, adapter.ports.health);
  let text = '';
  socket.on('data', (chunk) => {
    text += chunk;
  });
  socket.write(`${REQUEST}${REQUEST.replace('metrics', 'nowhere')}`.repeat(20));
  const statuses = () => text.match(/(?<=HTTP\/1.1 )\d+/g) ?? [];
  await until(() => statuses().length === 40);
  t.is(statuses().join(' '), Array(20).fill('200 404').join(' '));

  const flood = await openSocket(t, adapter.ports.health);
  flood.resume().write(REQUEST.repeat(5000));
  await until(() => flood.closed);
  socket.write(REQUEST.repeat(2));
  await until(() => statuses().length === 42);
});

test.serial('scrapes that nobody reads take little memory, and keep no other out', async (t) => {
  const { adapter, resident } = await startWithTenants(t, 200);
  const before = await resident();
  for (const requests of [600, ...Array(40).fill(20)]) {
    (await openSocket(t, adapter.ports.health)).write(REQUEST.repeat(requests));
  }
  for (let scrape = 0; scrape < 5; scrape++) t.true((await resident()) - before < 100);
  t.true((await adapter.get('/liveness')).ok);
});

test.serial('the memory for scrapes is far less than their text', async (t) => {
  const { adapter, resident } = await startWithTenants(t, 2000);
  const before = await resident();
  const texts = await Promise.all(Array.from({ length: 6 }, async () => (await adapter.get('/metrics')).text()));
  for (const text of texts) t.is(text.match(/^hono_connections_authenticated\{.* 1$/gm).length, 2000);
  const grown = (await resident()) - before;
  t.log(`six times ${Math.round(texts[0].length / MB)} MB of text, and the process grew by ${Math.round(grown)} MB`);
  t.true(grown < 60);
});
