import test from 'ava';
import * as fc from 'fast-check';
import { commandTopic, errorTopic, parseFilter, takesCommand } from '../../../src/hono/filter.ts';
import { parsePublishTopic, publisherOf } from '../../../src/hono/publish-topic.ts';
import { decodeRequestId, encodeRequestId } from '../../../src/hono/request-id.ts';

const SEEDED = { seed: 20_261_220, numRuns: 500 };
const A = { tenantId: 'T', deviceId: 'A', validUntil: undefined };
const own = { tenantId: 'T', deviceId: 'A', gatewayId: undefined };
const behindA = { tenantId: 'T', deviceId: 'D', gatewayId: 'A' };

const publishers = [
  ['t', A, own],
  ['telemetry//', A, own],
  ['e/T/A', A, own],
  ['t//D', A, behindA],
  ['t/T/D/more/?a=b', A, behindA],
  ['c//D/s/003abcr/200', A, behindA],
  ['t/T/D', undefined, { tenantId: 'T', deviceId: 'D', gatewayId: undefined }],
  ['t/T', A, { reason: 'invalid-topic' }],
  ['t/U/A', A, { reason: 'foreign-tenant' }],
  ['t//D', undefined, { reason: 'invalid-topic' }],
  ['/t', A, { reason: 'invalid-topic' }],
  ['Event', A, { reason: 'unknown-endpoint' }],
  ['e?hono-ttl=10', A, { reason: 'unknown-endpoint' }],
  ['control///res/003abcr/200', A, { reason: 'unknown-endpoint' }],
  ['c///s/003abcr/302', A, { reason: 'invalid-topic' }],
  ['t/?a=%zz', A, { reason: 'invalid-topic' }],
];

for (const [name, identity, expected] of publishers) {
  test(`publisher of ${name} as ${identity?.deviceId ?? 'nobody'}`, (t) => {
    t.like(publisherOf(parsePublishTopic(name), 1, identity), expected);
  });
}

const bags = [
  ['e/?hono-ttl=10', { ttlSeconds: 10 }],
  ['e/?a;HONO-TTL=%31%30&hono-ttl=20', { ttlSeconds: 10 }],
  ['e/?hono-ttl=-5', { ttlSeconds: undefined }],
  ['e/?hono-ttl=1.5', { ttlSeconds: undefined }],
  ['e/?hono-ttl=1/?hono-ttl=2', { ttlSeconds: 2 }],
  ['t/?content-type=text%2Fplain%3Bcharset=utf-8', { contentType: 'text/plain;charset=utf-8' }],
  ['t/?on-error=skip-ack&correlation-id=7', { onError: 'skip-ack', correlationId: '7' }],
  ['t/?on-error=whatever', { onError: undefined }],
  ['t/?unit=%B0C&correlation-id=%B0C', { endpoint: { kind: 'telemetry' }, correlationId: '\ufffdC' }],
  ['t/?correlation-id=%E2%82x%c3%bc%F0%9F', { correlationId: '\ufffdxü\ufffd' }],
  ['t/?correlation-id=%ED%A0%80%C0%80', { correlationId: '\ufffd\ufffd\ufffd' }],
  ['t/?correlation-id=%25zz%EF%BB%BF', { correlationId: '%zz\ufeff' }],
  ['t/?a=100%', { endpoint: { reason: 'invalid-topic' } }],
  ['t/?a=%4&b=1', { endpoint: { reason: 'invalid-topic' } }],
];

for (const [name, expected] of bags) test(`property bag of ${name}`, (t) => t.like(parsePublishTopic(name), expected));

const levels = fc.constantFrom('', '', 't', 'e', 'c', 's', 'T', 'U', 'A', 'D', '?', '%2F', '..', '200', '003abcr');

test('no topic makes a client act in another tenant, or for another device without naming it as gateway', async (t) => {
  let allowed = 0;
  const topics = fc.tuple(fc.constantFrom('t', 'e', 'c'), fc.array(levels, { maxLength: 7 }));
  await fc.assert(
    fc.property(topics, (parts) => {
      const device = publisherOf(parsePublishTopic(parts.flat().join('/')), 1, A);
      if (device.failed) return;
      allowed++;
      t.is(device.tenantId, 'T');
      t.is(device.gatewayId ?? device.deviceId, 'A');
    }),
    SEEDED,
  );
  t.true(allowed > 50);
});

function matches(filter, topic) {
  const names = topic.split('/');
  const wanted = filter.split('/');
  const fits = wanted.every((level, at) => level === '#' || (at < names.length && [names[at], '+'].includes(level)));
  return fits && (wanted.at(-1) === '#' || wanted.length === names.length);
}

test('the topic of a command or an error matches the filter that it is published for', async (t) => {
  const parts = [
    ['c', 'command'],
    ['', '+', 'T'],
    ['', '+', 'A'],
    ['q', 'req'],
    ['#', '+/go', '/go', '/#', '+/+', '+/a/+'],
  ];
  const filters = fc.tuple(...parts.map((choices) => fc.constantFrom(...choices)));
  const commands = fc.record({
    deviceId: fc.constantFrom('A', 'D'),
    requestId: fc.constantFrom('', '003abcr'),
    name: fc.constantFrom('go', 'stop', 'a/b'),
  });
  await fc.assert(
    fc.property(filters, commands, fc.string(), (chosen, command, correlationId) => {
      const filter = parseFilter(chosen.join('/'));
      if (!takesCommand(filter, 'A', command)) return;
      t.true(matches(filter.text, commandTopic(filter, 'A', command)));
      const errors = parseFilter(`e/${chosen[1].replace('+', '')}/${chosen[2]}/#`);
      const reported = errorTopic(errors, 'A', parsePublishTopic(`t//${command.deviceId}`), correlationId, 404);
      t.true(matches(errors.text, reported));
      t.regex(reported, /^([^/+#]*\/){5}404$/);
    }),
    SEEDED,
  );
});

for (const text of [
  '',
  '#',
  '/c///q/#',
  'c///q',
  'c///q/+',
  'c///s/#',
  'c/a+//q/#',
  'c///q/+/a#',
  'c///q/7/go',
  'e/+//#',
  't',
]) {
  test(`"${text}" is not a filter`, (t) => t.like(parseFilter(text), { reason: 'invalid-filter' }));
}

for (const name of ['a+', '#', 'a\0']) {
  test(`the command name ${JSON.stringify(name)} cannot be put in a topic`, (t) => {
    const topic = commandTopic(parseFilter('c///q/#'), 'A', { deviceId: 'A', requestId: '', name });
    t.like(topic, { reason: 'invalid-command' });
  });
}

const requestIds = [
  ['amqp', 'abc', 'app1', '003abcapp1'],
  ['amqp', 'abc', '4711/app1', '103abcapp1'],
  ['amqp', 'order-000042', '4711', '00corder-0000424711'],
  ['kafka', 'abc', '', '203abc'],
];

for (const [networkType, correlationId, replyId, expected] of requestIds) {
  test(`request id ${expected}`, (t) => {
    t.is(encodeRequestId({ networkType, correlationId, replyId, deviceId: '4711' }), expected);
  });
}

test('a request id is either refused or comes back whole through a response topic', async (t) => {
  const text = fc.string({ unit: fc.constantFrom('a', 'ü', '😀', '/', '?', '+', '%', 'D/', '0'), maxLength: 4 });
  const routes = fc.record({ networkType: fc.constantFrom('amqp', 'kafka'), correlationId: text, replyId: text });
  await fc.assert(
    fc.property(routes, (route) => {
      const requestId = encodeRequestId({ ...route, deviceId: 'D' });
      if (requestId.failed) t.regex(route.correlationId + route.replyId, /[/+?]/);
      else t.like(decodeRequestId(parsePublishTopic(`c///s/${requestId}/200`).endpoint.requestId, 'D'), { ...route });
    }),
    SEEDED,
  );
});

for (const requestId of ['x03abc', '0zzabc', '005abc', '00']) {
  test(`request id ${requestId} does not decode`, (t) => t.like(decodeRequestId(requestId, 'D'), { status: 400 }));
}
