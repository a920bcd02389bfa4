// What keeps a shard from sleeping. The adapter's clock moves only when a test moves it.
import { on } from 'node:events';
import test from 'ava';
import { ACCEPTED } from '../support/application.ts';
import { connectRaw } from '../support/device.ts';
import { startSite } from '../support/site.ts';

const QUIET_DEVICES = 120;

const site = await startSite();
test.after.always(site.close);

/** A gateway with a command subscription, beside devices whose PINGs are enough to be gathered. */
async function startQuietFleet(t) {
  const node = [process.execPath, `--import=${import.meta.resolve('../support/still-clock.ts')}`];
  const settings = { MOORING_SINGLE_THREAD: true, MOORING_SHARDS: undefined };
  const adapter = await site.adapter(settings, t, { node, ipc: true });
  const app = await site.tenant(t, { gateway: [], quiet: [] });
  const gateway = await app.subscriber(adapter, 'gateway');
  await app.announced('gateway');
  await gateway.publish('telemetry');
  const open = () => connectRaw(t, adapter.ports.mqtt);
  const devices = await Array.fromAsync({ length: QUIET_DEVICES }, open);
  await Promise.all(devices.map((device, index) => device.logIn(app.id, 'quiet', { clientId: `client-${index}` })));

  /** Resolves to the number of sleeps since the last call. */
  async function advance(ms) {
    adapter.child.send(ms);
    for await (const [message] of on(adapter.child, 'message')) if (Number.isInteger(message)) return message;
  }

  /** In two turns at least, since the first one after a pause never sleeps. */
  async function sleepsAmongPings() {
    await advance(0);
    for (const group of [devices.slice(0, 1), devices.slice(1)]) {
      for (const device of group) device.send({ cmd: 'pingreq' });
      await Promise.all(group.map((device) => device.next()));
    }
    return advance(0);
  }

  await advance(250);
  await sleepsAmongPings();
  await advance(250);
  return { app, gateway, open, advance, sleepsAmongPings };
}

const cases = [
  ['nothing else', true, () => {}],
  ['a single message', true, ({ gateway }) => gateway.publish('telemetry')],
  [
    'a message straight after a PUBACK',
    false,
    async ({ gateway, advance }) => {
      await gateway.publish('telemetry');
      await advance(5);
      await gateway.publish('telemetry');
    },
  ],
  ['a command', false, async ({ app }, t) => t.deepEqual(await app.command('gateway'), ACCEPTED)],
  ['a new connection', false, async ({ app, open }) => (await open()).logIn(app.id, 'quiet', { clientId: 'new' })],
];

for (const [title, gathers, act] of cases) {
  test.serial(`after ${title}, the PINGs of a quiet fleet ${gathers ? 'gather' : 'do not gather'}`, async (t) => {
    const fleet = await startQuietFleet(t);
    await act(fleet, t);
    t.is((await fleet.sleepsAmongPings()) > 0, gathers);
    await fleet.advance(250);
    t.true((await fleet.sleepsAmongPings()) > 0, 'they gather when nobody waits any more');
  });
}
