// Mooring and Hono's own 1.2.3 adapter, serving one network and one registry.
import test from 'ava';
import { ACCEPTED, RELEASED } from '../support/application.ts';
import { seededRandom } from '../support/random.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';
import { startHonoAdapter } from './peers/hono-adapter.ts';

const [OWN, ANY] = ['command///req/#', 'command//+/req/#'];
/** The network gives a tenant's commands to the instances in turn, so half of these enter at each. */
const COMMANDS = 6;

const site = await startSite();
const [mooring, hono] = [{}, {}];
test.before(async () => {
  const [networkPort, settings] = [site.network.port, { 'mqtt.commandAckTimeout': 20_000 }];
  hono.ports = {
    mqtt: (await startHonoAdapter(site, { networkPort, registryPort: site.registryPort, settings })).port,
  };
  Object.assign(mooring, await site.adapter({ MOORING_PROFILE: 'hono1.2', HONO_MESSAGING_FLOW_LATENCY: 1000 }));
});
test.after.always(() => site.close());
const FLEET = Object.entries({ Mooring: mooring, Hono: hono });

/** Both instances consume its commands, since each has a subscriber. */
async function newTenant(t) {
  const app = await site.tenant(t, {
    Mooring: [],
    Hono: [],
    d: [],
    gw: [],
    gw2: [],
    edge: ['gw'],
    roamer: ['gw', 'gw2'],
  });
  for (const [name, adapter] of FLEET) await app.subscriber(adapter, name, OWN);
  return app;
}

/** Every command is accepted, and arrives once at this client. */
async function reachesOnly(t, app, deviceId, client) {
  const before = client.received.length;
  const bodies = Array.from({ length: COMMANDS }, (_, index) => `${deviceId} ${before + index}`);
  for (const body of bodies) t.deepEqual(await app.command(deviceId, { body }), ACCEPTED, body);
  await until(() => client.received.length >= before + COMMANDS);
  t.deepEqual(
    client.received.slice(before).map(({ payload }) => payload),
    bodies,
  );
}

for (const [name, adapter] of FLEET) {
  const [, other] = FLEET.find(([otherName]) => otherName !== name);

  test.serial(`a device on ${name} gets every command, and can answer through the other adapter`, async (t) => {
    const app = await newTenant(t);
    const device = await app.subscriber(adapter, 'd', OWN);
    await reachesOnly(t, app, 'd', device);
    const answering = await app.connect(other, 'd');
    for (const id of ['first', 'second']) {
      t.deepEqual(await app.request('d', id), ACCEPTED);
      const { topic } = await until(() => device.received.find((one) => one.topic.includes(id)));
      await answering.publish(`command///res/${topic.split('/')[4]}/200`);
      t.like(await app.response(id), { application_properties: { status: 200, device_id: 'd' } });
    }
  });

  for (const filter of [ANY, 'command//edge/req/#']) {
    test.serial(`a gateway on ${name} gets every command with ${filter}`, async (t) => {
      const app = await newTenant(t);
      const gateway = await app.subscriber(adapter, 'gw', filter);
      await reachesOnly(t, app, 'edge', gateway);
      t.true(gateway.received.every(({ topic }) => topic.endsWith('/edge/req//set')));
    });
  }

  test.serial(`commands follow a device that leaves ${name} while its old connection lingers`, async (t) => {
    const app = await newTenant(t);
    const old = await app.subscriber(adapter, 'd', OWN);
    const moved = await app.subscriber(other, 'd', OWN);
    await reachesOnly(t, app, 'd', moved);
    await old.vanish();
    await reachesOnly(t, app, 'd', moved);
    t.deepEqual(old.received, []);
    // Hono 1.2 announces the end of the old connection too.
    const ttds = adapter === hono ? [-1, -1, 0] : [-1, -1];
    t.deepEqual(await app.announced('d', ttds.length), ttds);
  });
}

test.serial('commands follow a device from a gateway on one adapter to a gateway on the other', async (t) => {
  const app = await newTenant(t);
  const gateways = { gw: await app.subscriber(mooring, 'gw', ANY), gw2: await app.subscriber(hono, 'gw2', ANY) };
  for (const id of ['gw2', 'gw', 'gw2']) {
    await gateways[id].publish(`telemetry/${app.id}/roamer`);
    await site.lastGatewayIs(t, app.id, 'roamer', id);
    await reachesOnly(t, app, 'roamer', gateways[id]);
  }
});

test.serial('no command is lost while a device and a gateway move back and forth', async (t) => {
  const app = await newTenant(t);
  const random = seededRandom(1);
  const clients = {};
  for (let move = 0; move < 24; move++) {
    const [clientId, deviceId, filter] = random.pick([
      ['d', 'd', OWN],
      ['gw', 'edge', ANY],
    ]);
    if (clients[clientId]) {
      const announced = app.ttds(clientId).length;
      await clients[clientId].vanish();
      await app.announced(clientId, announced + 1);
    }
    const announced = app.ttds(clientId).length;
    clients[clientId] = await app.subscriber(random.pick([mooring, hono]), clientId, filter);
    await app.announced(clientId, announced + 1);
    await reachesOnly(t, app, deviceId, clients[clientId]);
  }
});

test.serial(
  'both release a command for an offline device, and reject an invalid one for any that is online',
  async (t) => {
    const app = await newTenant(t);
    for (const [deviceId, fields, outcome] of [
      ['d', {}, RELEASED],
      ['d', { subject: undefined }, RELEASED],
      ...FLEET.map(([name]) => [name, { subject: undefined }, { kind: 'rejected', condition: 'hono:bad-request' }]),
    ]) {
      t.deepEqual([await app.command(deviceId, fields), await app.command(deviceId, fields)], [outcome, outcome]);
    }
  },
);
