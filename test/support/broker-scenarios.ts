// What docs/brokers.md promises, for any broker.

import { peerSettings } from './adapter.ts';
import { connectApplication } from './application.ts';
import { lonelyDevice, profileScenarios } from './broker-profiles.ts';
import { routerScenarios } from './broker-router.ts';
import { instanceScenarios } from './instance-scenarios.ts';
import { runMooring } from './run-mooring.ts';
import { startSite } from './site.ts';
import { until } from './until.ts';

const MORE_THAN_CREDIT = 700;

/** What an application on rhea gives for a source, or as the options of a sender. */
export function terminus(fields) {
  return { ...fields, target: fields };
}

/** The adapters use TLS and SASL PLAIN, and find the `scheme` by themselves. `ownScenarios` adds those of one broker alone. */
export async function brokerScenarios(test, broker, { scheme, addressOf, ownScenarios }) {
  const { username, password } = broker;
  const peer = (name) =>
    peerSettings(name, broker.tlsPort, {
      FLOW_LATENCY: 10_000,
      // A broker may start slowly beside a test.
      SEND_MESSAGE_TIMEOUT: 120_000,
      USERNAME: username,
      PASSWORD: password,
      TRUST_STORE_PATH: broker.caPath,
    });
  const settings = { ...peer('MESSAGING'), ...peer('COMMAND'), MOORING_LOG_LEVEL: 'debug' };
  const site = await startSite({ port: broker.port, login: { username, password }, addressOf, settings });
  const adapters = await Promise.all([0, 1, 2].map(() => site.adapter()));
  const [adapter] = adapters;
  const payloadsOf = ({ received }) => received.map(({ payload }) => payload);
  const losses = () => adapters.flatMap(({ log }) => log).filter(({ msg }) => msg === 'peer lost');
  test.after.always(async () => {
    await site.close();
    await broker.stop();
  });

  test.serial('telemetry arrives with its metadata', async (t) => {
    const app = await site.tenant(t, { d: [] });
    await (await app.connect(adapter, 'd')).publish('t/?content-type=text%2Fplain', 'warm');
    const message = await until(() => app.telemetry()[0]);
    t.like(message, {
      content_type: 'text/plain',
      application_properties: { device_id: 'd', orig_adapter: 'hono-mqtt' },
    });
    t.is(message.body.content.toString(), 'warm');
  });

  test.serial('messages that come before their application wait for it', async (t) => {
    const device = await lonelyDevice(t, site, adapter, 'early');
    await device.publish('t', 'warm');
    await device.publish(`e/?content-type=${'x'.repeat(300)}`, 'fire');
    const app = await connectApplication(t, site.network, 'early');
    const messages = await until(() => app.telemetry()[0] && app.events()[0] && [...app.telemetry(), ...app.events()]);
    t.deepEqual(
      messages.map(({ body }) => `${body.content}`),
      ['warm', 'fire'],
    );
  });

  ownScenarios(site, adapter);
  profileScenarios(test, site, adapter, scheme);

  test.serial('a wrong password for the broker is logged as the cause', async (t) => {
    const { log } = await site.adapter({ HONO_MESSAGING_PASSWORD: 'wrong' }, t, { awaitReady: false });
    const { cause } = await until(() =>
      log.find(({ msg, peer }) => msg === 'peer unreachable' && peer === 'messaging'),
    );
    t.regex(cause, /auth/i);
  });

  test.serial(
    'a command for an offline device waits in the broker until the device subscribes or it expires',
    async (t) => {
      const app = await site.tenant(t, { d: [], other: [] });
      const other = await app.subscriber(adapter, 'other');
      await app.command('d', { body: 'expired', ttl: 1000 });
      await app.commands('d', Array(MORE_THAN_CREDIT).fill('kept'));
      await app.command('other');
      await other.next();
      const expiredAt = Date.now() + 2000;
      await until(() => Date.now() > expiredAt);

      const device = await app.subscriber(adapters[1], 'd');
      await until(() => device.received.length >= MORE_THAN_CREDIT);
      t.deepEqual(payloadsOf(device), Array(MORE_THAN_CREDIT).fill('kept'));
      t.false(adapter.log.some(({ to }) => to === `command/${app.id}/d`));
    },
  );

  test.serial('commands that come back are paced, keep no credit from others, and arrive when they can', async (t) => {
    const app = await site.tenant(t, { gw: [], gw2: [], edge: ['gw', 'gw2'], i0: [], i1: [], i2: [] });
    const others = await Promise.all(adapters.map((one, index) => app.subscriber(one, `i${index}`)));
    const gateway = await app.subscriber(adapter, 'gw', 'c//+/q/#');
    const attempts = (id) =>
      adapters.flatMap(({ log }) => log).filter(({ to }) => to === `command/${app.id}/${id}`).length;
    const bodies = Array.from({ length: MORE_THAN_CREDIT }, (_, number) => `${number}`);
    const startedAt = Date.now();
    await app.command('unknown');
    await app.commands('edge', bodies);
    await app.command('i1');
    await others[1].next();

    await until(() => Date.now() - startedAt > 5000);
    // The instance that has the command doubles its pause from 0.1 s to 5 s.
    t.true(attempts('unknown') > 3);
    t.true(attempts('unknown') <= 11 + (Date.now() - startedAt) / 1000, `${attempts('unknown')} attempts`);

    await gateway.publish('t//edge');
    await until(() => gateway.received.length >= bodies.length, 60_000);
    t.deepEqual(payloadsOf(gateway).sort(), bodies.sort());
  });

  test.serial('thousands of commands for an unknown device keep no other waiting', async (t) => {
    const app = await site.tenant(t, { d: [] });
    const own = await site.adapter({ MOORING_LOG_LEVEL: 'info' }, t);
    const device = await app.subscriber(own, 'd');
    await app.commands('unknown', Array(5000).fill('lost'));
    await app.command('d');
    t.like(await device.next(), { payload: 'on' });
  });

  test.serial('a command that was not acknowledged is delivered again on the next connection', async (t) => {
    const app = await site.tenant(t, { d: [] });
    const first = await app.subscriber(adapter, 'd', undefined, { silent: true });
    await app.command('d');
    await first.next();
    await first.vanish();
    t.like(await (await app.subscriber(adapters[1], 'd')).next(), { payload: 'on' });
  });

  test.serial('no command is lost while a device keeps unsubscribing', async (t) => {
    const app = await site.tenant(t, { d: [] });
    const device = await app.subscriber(adapter, 'd');
    const bodies = Array.from({ length: MORE_THAN_CREDIT }, (_, number) => `${number}`);
    await device.client.unsubscribeAsync('command///req/#');
    await app.commands('d', bodies);
    for (let round = 0; round < 5; round++) {
      await device.subscribe('command///req/#', 1);
      await device.client.unsubscribeAsync('command///req/#');
    }
    await device.subscribe('command///req/#', 1);
    await until(() => new Set(payloadsOf(device)).size === bodies.length);
    t.deepEqual([...new Set(payloadsOf(device))].sort(), bodies.sort());
  });

  test.serial("a device's odd reply id costs nobody the connection to the broker", async (t) => {
    const app = await site.tenant(t, { d: [] });
    const before = losses();
    for (const replyId of ['é€ \n', '*', 'a::b', 'x'.repeat(600)]) {
      await (await app.connect(adapter, 'd')).publish(`c///s/001a${replyId}/200`);
    }
    await (await app.connect(adapter, 'd')).publish('c///s/001aapp/200');
    await app.response('a');
    t.deepEqual(losses(), before);
  });

  test.serial('a clean restart loses nothing that was acknowledged, and disconnects no device', async (t) => {
    const device = await lonelyDevice(t, site, adapter, 'restarted');
    const url = `amqp://${username}:${password}@127.0.0.1:${broker.port}`;
    const command = ['command', 'd', 'set', 'kept', '--one-way', '--timeout', '600', '--tenant', 'restarted'];
    t.like(await runMooring(t, [...command, '--network', url]).ended, { code: 0 });
    await device.publish('t', 'before');
    await broker.kill('SIGTERM');
    const waiting = device.publish('t', 'meanwhile');
    await broker.start();
    await waiting;
    await Promise.all(adapters.map(({ ready }) => ready()));

    t.true(device.client.connected);
    const app = await connectApplication(t, site.network, 'restarted');
    await until(() => app.telemetry().length >= 2);
    t.deepEqual(
      app.telemetry().map(({ body, durable }) => [`${body.content}`, durable]),
      [
        ['before', true],
        ['meanwhile', true],
      ],
    );
    await device.subscribe('c///q/#', 1);
    t.like(await device.next(), { payload: 'kept' });
  });

  test.serial('events outlive a crash of the broker until their ttl, and commands flow again', async (t) => {
    const gone = await site.tenant(t, { d: [] });
    const device = await gone.subscriber(adapter, 'd');
    await gone.announced('d');
    await gone.leave();
    await device.publish('e/?hono-ttl=1', 'brief');
    await device.publish('e/?hono-ttl=600', 'lasting');
    await broker.kill();
    await broker.start();
    await Promise.all(adapters.map(({ ready }) => ready()));

    const app = await connectApplication(t, site.network, gone.id);
    const event = await until(() => app.events().find(({ body }) => body));
    t.is(event.body.content.toString(), 'lasting');
    t.true(event.durable && event.ttl > 0 && event.ttl <= 600_000);
    await app.command('d');
    t.like(await device.next(), { payload: 'on' });
  });

  instanceScenarios(test, site, adapters);
  routerScenarios(test, broker, site.network);
}
