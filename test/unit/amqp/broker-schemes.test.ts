import test from 'ava';
import { queueName } from '../../../src/amqp/broker-schemes.ts';
import { readPeers } from '../../../src/config/peers.ts';
import { argumentEntries } from '../../../src/config/sources.ts';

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

test("the scheme is the network's alone", (t) => {
  t.like(peersWith('--mooring.broker=rabbitmq4', '--hono.command.host=other'), {
    messaging: { broker: 'rabbitmq4' },
    command: { broker: 'rabbitmq4', host: 'other' },
    tenant: { broker: undefined },
  });
});

test('the scheme is left to the broker, unless it is turned off or there is a rewrite rule', (t) => {
  const cases = [[], ['--mooring.broker=none'], ['--hono.messaging.addressRewriteRule=(.+) site1/$1']];
  t.deepEqual(
    cases.map((given) => peersWith(...given).messaging.broker),
    ['auto', undefined, undefined],
  );
});

test("a rule that makes RabbitMQ's addresses is refused beside the scheme", (t) => {
  const given = ['--mooring.broker=rabbitmq3', '--hono.messaging.addressRewriteRule=(.+) /queue/$1'];
  t.throws(() => peersWith(...given), { message: /remove one of them/ });
});
