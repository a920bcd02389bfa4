import test from 'ava';
import { queueName } from '../../../src/amqp/broker-schemes.ts';
import { encodeMessage } from '../../../src/amqp/message.ts';
import { readPeers } from '../../../src/config/peers.ts';
import { argumentEntries } from '../../../src/config/sources.ts';
import { connectClient, MESSAGE } from '../../support/amqp-peer.ts';
import { startRabbitMq4 } from '../../support/scripted-rabbitmq4.ts';

const names = [
  ["Hono's usual characters stay", 'control/My_tenant-1.x/00:1A=b@c', 'control/My_tenant-1.x/00:1A=b@c'],
  ["RabbitMQ's escape is no slash", 'event/a%2Fb', 'event/a%252Fb'],
  ["Erlang's format", 'event/a~p', 'event/a%7Ep'],
  ["Artemis's syntax", 'control/T/a:::b.*.#?x', 'control/T/a:%3A%3Ab.%2A.%23%3Fx'],
  ['other text, by its UTF-8', 'event/é \n😀', 'event/%C3%A9%20%0A%F0%9F%98%80'],
];
for (const [title, address, name] of names) test(`queue name: ${title}`, (t) => t.is(queueName(address), name));

test('long addresses that differ only at their end have different names that fit', (t) => {
  const [one, other] = ['a', 'b'].map((last) => queueName(`event/${'é'.repeat(255)}${last}`));
  t.not(one, other);
  t.deepEqual([one.length, other.length], [255, 255]);
});

const peersWith = (...settings) => readPeers(argumentEntries(settings), true, () => {});

test("the scheme is the network's alone, and a virtual host is written as RabbitMQ reads it", (t) => {
  const given = ['--mooring.broker=rabbitmq4', '--hono.messaging.amqpHostname=iot', '--hono.command.host=other'];
  t.like(peersWith(...given), {
    messaging: { broker: 'rabbitmq4', amqpHostname: 'vhost:iot' },
    command: { broker: 'rabbitmq4', host: 'other', amqpHostname: undefined },
    tenant: { broker: undefined },
  });
});

test("a rule that makes RabbitMQ's addresses is refused beside the scheme", (t) => {
  const given = ['--mooring.broker=rabbitmq3', '--hono.messaging.addressRewriteRule=(.+) /queue/$1'];
  t.throws(() => peersWith(...given), { message: /remove one of them/ });
});

for (const version of ['4.0.9', '4.3.5']) {
  async function start(t, settings) {
    const broker = await startRabbitMq4(t, { version });
    const connected = connectClient(t, broker.port, { broker: 'rabbitmq4', linkTimeoutMs: 30_000, ...settings });
    await connected.client.firstAttempt;
    return { broker, ...connected };
  }

  test(`RabbitMQ ${version}: queues are declared on first use, and a refusal fails only its own message`, async (t) => {
    const { broker, client, sendQueues } = await start(t);
    broker.declare('event/declared');
    const addresses = ['event/A', 'event/forbidden', 'event/declared', 'command_response/A/invented', 'event/B'];
    const results = await Promise.all(addresses.map((address) => sendQueues.send(address, MESSAGE)));
    t.deepEqual(
      results.map((result) => result?.reason),
      [undefined, 'link-refused', undefined, 'link-refused', undefined],
    );
    t.regex(results[1].detail, /cannot declare the queue event\/forbidden: .*configure access/);
    t.regex(results[3].detail, /no queue 'command_response\/A\/invented'/);
    t.deepEqual(
      [...broker.queues]
        .map(([name, { declaration, messages }]) => [name, declaration.durable, messages.length])
        .sort(),
      [
        ['event/A', true, 1],
        ['event/B', true, 1],
        ['event/declared', true, 1],
      ],
    );
    t.is(client.lostAt, undefined);
  });

  test(`RabbitMQ ${version}: more tenants than channels and handles are attached at once`, async (t) => {
    const { broker, client } = await start(t);
    const links = Array.from({ length: 270 }, (_, n) => client.openSender(`event/${n}`));
    t.deepEqual((await Promise.all(links.map(({ attached }) => attached))).filter(Boolean), []);
    t.is(broker.queues.size, 270);
  });

  test(`RabbitMQ ${version}: a message without a body is sent with an empty one, to the rewritten name`, async (t) => {
    const { broker, sendQueues } = await start(t, { addressRewrite: { pattern: '(.+)', replacement: 'site1/$1' } });
    const notification = encodeMessage({ durable: true, annotations: { 'x-a': 1 }, properties: { ttd: -1 } });
    t.deepEqual(await Promise.all([notification, MESSAGE].map((one) => sendQueues.send('event/A', one))), [
      undefined,
      undefined,
    ]);
    t.deepEqual(broker.queues.get('site1/event/A').messages, [
      Buffer.concat([notification, Buffer.from('005375a000', 'hex')]),
      MESSAGE,
    ]);
  });
}
