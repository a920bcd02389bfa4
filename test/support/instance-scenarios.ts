// What must hold for several instances on any network. Outcomes are not checked: a broker accepts everything.
import { randomUUID } from 'node:crypto';
import { until } from './until.ts';

/** Sends enough commands for each instance to get some. A killed instance's may be repeated, so each is unique. */
async function reaches(app, deviceId, client) {
  const bodies = Array.from({ length: 6 }, () => randomUUID());
  await app.commands(deviceId, bodies);
  await until(() => bodies.every((body) => client.received.some(({ payload }) => payload === body)));
}

/**
 * Of the three `adapters`, the last test stops the first and kills the second. Without `takeovers`, an instance is not
 * told that its subscription has been replaced.
 */
export function instanceScenarios(test, site, adapters, { takeovers = true } = {}) {
  async function tenantOnAll(t) {
    const app = await site.tenant(t, { d: [], gw: [], gw2: [], edge: ['gw', 'gw2'], i0: [], i1: [], i2: [] });
    // An instance consumes a tenant's commands once it has had a subscriber.
    await Promise.all(adapters.map((adapter, index) => app.subscriber(adapter, `i${index}`)));
    return app;
  }

  test.serial('a command reaches its device on any instance, and the response comes through another', async (t) => {
    const app = await tenantOnAll(t);
    const device = await app.subscriber(adapters[0], 'd');
    await reaches(app, 'd', device);
    await app.request('d', 'abc');
    await until(() => device.received.some(({ topic }) => topic === 'command///req/003abcapp/set'));
    await (await app.connect(adapters[1], 'd')).publish('command///res/003abcapp/200');
    t.like(await app.response('abc'), { application_properties: { status: 200, device_id: 'd' } });
  });

  test.serial('commands follow a device to another gateway on another instance', async (t) => {
    const app = await tenantOnAll(t);
    for (const [index, gatewayId] of ['gw', 'gw2'].entries()) {
      const gateway = await app.subscriber(adapters[index], gatewayId, 'c//+/q/#');
      await gateway.publish('t//edge');
      await site.lastGatewayIs(t, app.id, 'edge', gatewayId);
      await reaches(app, 'edge', gateway);
    }
  });

  test.serial('a device or gateway that moves takes its commands from the connection that lingers', async (t) => {
    const app = await tenantOnAll(t);
    for (const [clientId, deviceId] of [
      ['d', 'd'],
      ['gw', 'edge'],
    ]) {
      const connections = [];
      for (const adapter of [...adapters, adapters[0]]) {
        const client = await app.subscriber(adapter, clientId, 'c//+/q/#');
        if (deviceId !== clientId) await client.subscribe(`c//${deviceId}/q/#`, 1);
        if (takeovers) await onlyHolder(adapters, adapter, deviceId === clientId ? 1 : 2);
        await reaches(app, deviceId, client);
        connections.push(client);
      }
      const newest = connections.pop();
      await Promise.all(connections.map((client) => client.vanish()));
      await reaches(app, deviceId, newest);
      t.deepEqual(await app.announced(deviceId, 4), [-1, -1, -1, -1]);
      await newest.vanish();
      t.deepEqual(await app.announced(deviceId, 5), [-1, -1, -1, -1, 0]);
    }
  });

  test.serial('a device is reached again after its instance stops or is killed, and ends on -1', async (t) => {
    const app = await tenantOnAll(t);
    await app.subscriber(adapters[0], 'd');
    const moved = await app.subscriber(adapters[1], 'd');
    if (takeovers) await onlyHolder(adapters, adapters[1], 1);
    await adapters[0].stop('SIGTERM');
    t.deepEqual(await app.announced('i0', 2), [-1, 0]);
    await reaches(app, 'd', moved);
    await adapters[1].stop('SIGKILL');
    await reaches(app, 'd', await app.subscriber(adapters[2], 'd'));
    t.deepEqual(await app.announced('d', 3), [-1, -1, -1]);
  });
}

/** A broker accepts a takeover notice before the old instance has it. Each instance has one subscriber besides. */
function onlyHolder(adapters, holder, count) {
  const isSettled = async (adapter) =>
    (await adapter.metric('mooring_command_subscriptions')) === 1 + (adapter === holder ? count : 0);
  return until(async () => (await Promise.all(adapters.map(isSettled))).every(Boolean));
}
