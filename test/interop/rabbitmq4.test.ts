import test from 'ava';
import { encodeMessage } from '../../src/amqp/message.ts';
import { connectClient, MESSAGE } from '../support/amqp-peer.ts';
import { connectBare } from '../support/bare-amqp.ts';
import { until } from '../support/until.ts';
import { rabbitMqScenarios } from './rabbitmq-scenarios.ts';

await rabbitMqScenarios(test, 4, ['own-layout'], ({ site, broker, check }) => {
  const { port, login } = site.network;

  async function connect(t, settings) {
    const connected = connectClient(t, port, { login, broker: 'auto', linkTimeoutMs: 120_000, ...settings });
    await connected.client.firstAttempt;
    return connected;
  }

  test.serial('queues are declared on first use, and a refusal fails only its own message', async (t) => {
    const { client, sendQueues } = await connect(t);
    const addresses = ['event/A', 'event/forbidden', 'event/declared', 'command_response/A/invented', 'event/B'];
    const results = await Promise.all(addresses.map((address) => sendQueues.send(address, MESSAGE)));
    t.deepEqual(
      results.map((result) => result?.reason),
      [undefined, 'link-refused', undefined, 'link-refused', undefined],
    );
    t.regex(results[1].detail, /cannot declare the queue event\/forbidden: .*configure access/);
    t.regex(results[3].detail, /no queue 'command_response\/A\/invented'/);
    t.is(client.lostAt, undefined);
  });

  test.serial('more tenants than channels and handles are attached at once', async (t) => {
    const { client } = await connect(t);
    const links = Array.from({ length: 270 }, (_, n) => client.openSender(`event/many-${n}`));
    t.deepEqual((await Promise.all(links.map(({ attached }) => attached))).filter(Boolean), []);
  });

  test.serial("behind a rewrite rule too, Hono's annotations and missing body are put right", async (t) => {
    const addressRewrite = { pattern: '.+', replacement: '/queues/own-layout' };
    const { sendQueues } = await connect(t, { broker: undefined, addressRewrite });
    const annotations = { device_id: 'd', 'x-opt-retain': true };
    t.is(await sendQueues.send('event/A', encodeMessage({ annotations, properties: { device_id: 'd' } })), undefined);
    const { received } = await (await connectBare(t, port, login)).receiver('/queues/own-layout');
    t.like((await until(() => received[0])).message, {
      message_annotations: { device_id: undefined, 'x-opt-retain': true },
      application_properties: { device_id: 'd' },
    });
  });

  test.serial('in a memory alarm, subscribers are refused together, check fails, and the log names it', async (t) => {
    const timeoutMs = 6000;
    const own = await site.adapter({ HONO_COMMAND_LINK_ESTABLISHMENT_TIMEOUT: timeoutMs }, t);
    const app = await site.tenant(t, { first: [], a: [], b: [], c: [] });
    const first = await app.subscriber(own, 'first');
    const devices = await Promise.all(['a', 'b', 'c'].map((id) => app.connect(own, id)));
    await app.announced('first');
    const setLimit = (limit) => broker.control('set_vm_memory_high_watermark', limit);
    t.teardown(() => setLimit('0.6'));
    await setLimit('0.00001');
    await until(async () => /memory/.test(await broker.control('eval', 'rabbit_alarm:get_alarms().')));
    const waiting = first.publish('t', 'patient');

    const answers = devices.map(async (device) => ({ granted: await device.subscribe('c///q/#', 1), at: Date.now() }));
    const refusedAt = (await Promise.all(answers)).filter(({ granted }) => granted === 0x80).map(({ at }) => at);
    t.is(refusedAt.length, 3);
    t.true(Math.max(...refusedAt) - Math.min(...refusedAt) < timeoutMs);
    await until(() => own.log.some(({ msg }) => /memory or disk alarm/.test(msg)));
    const checked = await check(t, ['--tenant', 'checked']);
    t.is(checked.code, 1);
    t.regex(checked.stderr, /memory or disk alarm/);

    await setLimit('0.6');
    await waiting;
    t.true(first.client.connected);
    await until(() => app.telemetry()[0]);
    t.is(await devices[2].subscribe('c///q/#', 1), 1);
  });

  test.serial('check names the right scheme', async (t) => {
    t.regex((await check(t, ['--broker', 'artemis'])).stdout, /is RabbitMQ 4, not Artemis\. Use --broker rabbitmq4/);
  });
});
