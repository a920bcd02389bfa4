import test from 'ava';
import rhea from 'rhea';
import { arrivalOf, readKafkaCommand, settlementOf } from '../../../../src/actors/command/command.ts';
import { DEFAULT_TTL_MS, Redeliveries } from '../../../../src/actors/command/redeliveries.ts';
import { chooseClient } from '../../../../src/actors/command/routing/control-links/dispatcher.ts';
import { readCommand } from '../../../../src/amqp/command-message.ts';
import { decodeMessage } from '../../../../src/amqp/message.ts';
import { failure } from '../../../../src/hono/failure.ts';

const REQUEST = { to: 'command/T/4711', subject: 'set', message_id: 'abc', reply_to: 'command_response/T/app1' };
const read = (fields) => readCommand(decodeMessage(rhea.message.encode({ ...REQUEST, ...fields })), 'T');

const valid = [
  ['a request', {}, '003abcapp1'],
  ['a one-way command without any id', { reply_to: undefined, message_id: undefined }, ''],
  ['the correlation id comes before the message id', { correlation_id: '7', message_id: 1 }, '0017app1'],
  ['a reply id that starts with the device', { reply_to: 'command_response/T/4711/app1' }, '103abcapp1'],
  ['trailing slashes of the reply id are dropped', { reply_to: 'command_response/T/app1//' }, '003abcapp1'],
  ['the first level of the target is not checked', { to: 'control/T/4711' }, '003abcapp1'],
  ['a name with a slash', { subject: 'led/on' }, '003abcapp1'],
];
for (const [title, fields, requestId] of valid) {
  test(`valid: ${title}`, (t) => {
    t.like(read(fields), { tenantId: 'T', deviceId: '4711', requestId });
  });
}

const invalid = [
  ['no target', { to: undefined }, /^invalid command target address$/],
  ['no device', { to: 'command/T' }, /^invalid command target address$/],
  ['another tenant', { to: 'command/U/4711' }, /^malformed command message$/],
  ['no name', { subject: undefined }, /^malformed/],
  ['an id that is not a string, even one-way', { message_id: 5, reply_to: undefined }, /^malformed/],
  ['a request without an id', { message_id: undefined }, /^malformed/],
  ['a reply address of another tenant', { reply_to: 'command_response/U/app1' }, /^malformed/],
  ['a legacy reply address', { reply_to: 'control/T/4711/app1' }, /^malformed/],
  ['no reply id', { reply_to: 'command_response/T//' }, /^malformed/],
  ['a wildcard in the name', { subject: 'a#' }, /wildcard/],
  ['NUL in the name', { subject: 'a\0' }, /NUL/],
  ['a very long name', { subject: 'é'.repeat(513) }, /longer than 1024 bytes/],
  ['a very long reply id', { reply_to: `command_response/T/${'r'.repeat(1024)}` }, /longer than 1024 bytes/],
  ['a slash in the correlation id', { correlation_id: 'a/b' }, /topic level/],
  ['a map as the body', { body: { on: true } }, /body/],
];
for (const [title, fields, detail] of invalid) {
  test(`invalid: ${title}`, (t) => {
    const result = read(fields);
    t.is(result.reason, 'invalid-command');
    t.regex(result.detail, detail);
  });
}

test('data, binary and string bodies are the payload, and no body is an empty one', (t) => {
  const bodies = [rhea.message.data_section(Buffer.from('é')), Buffer.from('é'), 'é', undefined];
  t.deepEqual(
    bodies.map((body) => Buffer.from(read({ body }).payload).toString()),
    ['é', 'é', 'é', ''],
  );
});

test('a command from Kafka has a request id only if it needs a response', (t) => {
  const routed = { tenantId: 'T', deviceId: '4711', name: 'set', payload: new Uint8Array() };
  t.is(readKafkaCommand({ ...routed, correlationId: 'abc' }).requestId, '203abc');
  t.is(readKafkaCommand(routed).requestId, '');
  t.is(readKafkaCommand({ ...routed, name: '+' }).reason, 'invalid-command');
});

const rejections = [
  [400, 'hono:bad-request'],
  [403, 'amqp:unauthorized-access'],
  [404, 'amqp:precondition-failed'],
  [429, 'amqp:resource-limit-exceeded'],
];
test('the status of a failure decides the outcome', (t) => {
  const outcome = (status, dialect) => settlementOf(failure('registry-error', 'why', status), dialect);
  for (const [status, condition] of rejections) {
    t.deepEqual(outcome(status, 'hono1'), { kind: 'rejected', error: { condition, description: 'why' } });
    t.is(outcome(status, 'hono2').error.condition, 'hono:bad-request');
  }
  t.is(outcome(500, 'hono1').kind, 'released');
});

const clients = [
  ['the last gateway', ['g1', 'g2'], 'g2', 'g2'],
  ['the device itself', ['g1'], 'D', 'D'],
  ['nobody, if the last gateway has lost its right', ['g1'], 'g2', undefined],
  ['the only gateway of a device not yet seen', ['g1'], undefined, 'g1'],
  ['nobody, for a device with several gateways that was never seen', ['g1', 'g2'], undefined, undefined],
];
for (const [title, via, last, expected] of clients) {
  test(`a command goes to ${title}`, (t) => {
    t.is(chooseClient('D', via, last), expected);
  });
}

const NOW = 1_000_000;
const arrive = (fields) => arrivalOf(decodeMessage(rhea.message.encode({ ...REQUEST, ...fields })), NOW);

const lifetimes = [
  ['nothing', {}, Number.POSITIVE_INFINITY],
  ['fields that are 0', { ttl: 0, absolute_expiry_time: new Date(0) }, Number.POSITIVE_INFINITY],
  ['a ttl', { ttl: 500, creation_time: new Date(0) }, NOW + 500],
  ['a ttl and a creation time', { ttl: 500, creation_time: new Date(NOW - 200) }, NOW + 300],
  ['a creation time in the future', { ttl: 500, creation_time: new Date(NOW + 200) }, NOW + 500],
  ['an expiry time before the ttl ends', { ttl: 500, absolute_expiry_time: new Date(NOW + 100) }, NOW + 100],
  [
    'an expiry time and a reduced ttl',
    { ttl: 500, creation_time: new Date(NOW - 9000), absolute_expiry_time: new Date(NOW + 500) },
    NOW + 500,
  ],
];
for (const [title, fields, expiresAt] of lifetimes) {
  test(`the expiry of a command with ${title}`, (t) => {
    t.like(arrive(fields), { expiresAt });
  });
}

test('what brokers and instances change does not make another command, and its content does', (t) => {
  const { fingerprint } = arrive({ body: 'on' });
  const rewritten = { ttl: 5, message_annotations: { 'x-delivery-count': 3 }, application_properties: { via: 'gw' } };
  t.like(arrive({ body: 'on', ...rewritten, absolute_expiry_time: new Date() }), { fingerprint });
  for (const other of [{ body: 'off' }, { message_id: 'abd' }, { subject: 'get' }, { to: 'command/U/4711' }]) {
    t.not(arrive({ body: 'on', ...other }).fingerprint, fingerprint);
  }
});

const ABSENT = { key: 'command', cause: failure('not-subscribed', ''), expires: false, hasRoom: true };

/** Plays a broker that offers one command again as soon as it is released. */
function redeliver(command, untilMs = 2 * DEFAULT_TTL_MS) {
  const redeliveries = new Redeliveries();
  let attempts = 0;
  for (let now = 0; now < untilMs; attempts++) {
    const verdict = redeliveries.judge({ ...ABSENT, ...command }, 0, now);
    if (verdict.kind === 'give-up') return { attempts, gaveUpAt: now };
    now += verdict.pauseMs ?? 0;
  }
  return { attempts };
}

test('a command that keeps coming back is slowed down, and given up after an hour unless it has an expiry', (t) => {
  t.true(redeliver({}, 60_000).attempts < 25);
  const { gaveUpAt } = redeliver({});
  t.true(gaveUpAt >= DEFAULT_TTL_MS && gaveUpAt <= DEFAULT_TTL_MS + 5000);
  t.is(redeliver({ expires: true }).gaveUpAt, undefined);
});

test('an outage never makes the adapter give a command up', (t) => {
  t.is(redeliver({ cause: failure('registry-unavailable', ''), hasRoom: false }).gaveUpAt, undefined);
});

test('with no room to hold it, a command is given up instead of keeping credit from others', (t) => {
  t.deepEqual(redeliver({ hasRoom: false }), { attempts: 3, gaveUpAt: 0 });
});

test('the more commands a link holds, the longer each waits, from its first failure on', (t) => {
  t.like(new Redeliveries().judge(ABSENT, 2000, 0), { kind: 'hold', pauseMs: 10_000 });
});
