import test from 'ava';
import * as fc from 'fast-check';
import { isFailure } from '../../../src/hono/failure.ts';
import { parsePublishTopic, publisherOf, topicUnderRules } from '../../../src/hono/publish-topic.ts';
import { matchFilter, ruleTopic } from '../../../src/hono/rule-filter.ts';
import { parseTopicRules } from '../../../src/hono/topic-rules.ts';
import { isTopicFilter, matchesFilter } from '../../../src/mqtt/topics.ts';

const CLIENT = { tenantId: 'T', deviceId: 'me' };
const SEEDED = { seed: 30, numRuns: 3000 };
const publish = (pattern, as = 'telemetry', more = {}) => ({ publish: pattern, as, ...more });

const FAULTS = [
  ['a/#', /either "publish" or "command"/],
  [null, /either "publish" or "command"/],
  [{ publish: 'a', command: 'b' }, /either "publish" or "command"/],
  [{ publish: 'a' }, /"as" must be one of/],
  [publish('a', 'command'), /"as" must be one of/],
  [publish(''), /"publish" is missing/],
  [publish(7), /"publish" is not a string/],
  [publish('a/#/b'), /whole level/],
  [publish('a+/b'), /whole level/],
  [publish('plug-{device}/a'), /"plug-{device}" has a brace/],
  [publish('a/{Device}'), /"{Device}" has a brace/],
  [publish('{device}/{device}'), /{device} is given twice/],
  [publish('a/b '), /blank/],
  [publish('a\u200b/b'), /invisible/],
  [publish('a'.repeat(257)), /longer than 256/],
  [publish('a/{device}', 'response'), /needs a level {request}/],
  [publish('a', 'event', { contentType: 'text/plain' }), /unknown key "contentType"/],
  [publish('a', 'event', { 'content-type': 'täxt' }), /printable ASCII/],
  [publish('a', 'event', { mapper: 5 }), /"mapper" is not a string/],
  [{ command: 'a', as: 'event' }, /unknown key "as"/],
  [{ command: 'a/{status}' }, /no {status}/],
];

for (const [rule, message] of FAULTS) {
  test(`the rule ${JSON.stringify(rule).slice(0, 70)} is left out, and the others keep their numbers`, (t) => {
    const { rules, faults } = parseTopicRules([publish('x'), rule, { command: 'y', comment: 'fine' }]);
    t.like(rules, [{ number: 1 }, { number: 3 }]);
    t.regex(faults.join(), /^rule 2: /);
    t.regex(faults.join(), message);
  });
}

test('a tenant has a list of at most 64 rules', (t) => {
  t.deepEqual(parseTopicRules(Array(64).fill(publish('a'))).faults, []);
  const { rules, faults } = parseTopicRules(Array(65).fill(publish('a')));
  t.deepEqual([rules.length, faults], [64, ['a tenant can have 64 topic rules, not 65']]);
  t.deepEqual(parseTopicRules(publish('a')), { rules: [], faults: ['expected a list of topic rules'] });
});

const { rules: RULES } = parseTopicRules([
  publish('tele/{device}/LWT', 'event'),
  publish('tele/{device}/#'),
  publish('reply/{request}', 'response'),
  publish('reply/{device}/{request}/{status}', 'response'),
  publish('telemetry/{device}'),
  publish('$aws/+/shadow'),
  publish('/rooted/+'),
  { command: 'cmnd/{device}/{command}' },
  publish('#', 'ignore'),
]);

const TOPICS = [
  ['tele/a/LWT', 1, { deviceId: 'a', tenantId: undefined, endpoint: { kind: 'event' } }],
  ['tele/a/lwt', 2, { deviceId: 'a' }],
  ['tele/a', 2, { deviceId: 'a' }],
  ['tele', 9, {}],
  ['tele//LWT', 9, { deviceId: undefined }],
  ['tele/a/LWT/?on-error=ignore', 1, { onError: 'ignore' }],
  ['reply/r', 3, { deviceId: undefined, endpoint: { requestId: 'r', status: 200 } }],
  ['reply/a/r/404', 4, { deviceId: 'a', endpoint: { requestId: 'r', status: 404 } }],
  ['reply/a/r/ok', 4, { endpoint: { reason: 'invalid-topic' } }],
  ['reply/', 3, { endpoint: { reason: 'invalid-topic' } }],
  ['telemetry/a', 5, { deviceId: 'a', tenantId: undefined }],
  ['$aws/a/shadow', 6, {}],
  ['/rooted/a', 7, {}],
  ['cmnd/a/POWER', 9, {}],
  ['$SYS/a', undefined, { endpoint: { reason: 'unknown-endpoint' } }],
  ['t/other/a', undefined, { endpoint: { reason: 'foreign-tenant' } }],
  ['c///s/r/999', undefined, { endpoint: { reason: 'invalid-topic' } }],
  ['e//a', undefined, { deviceId: 'a', endpoint: { kind: 'event' } }],
];

for (const [name, number, expected] of TOPICS) {
  test(`${name} matches ${number ? `rule ${number}` : 'no rule'}`, (t) => {
    const topic = topicUnderRules(name, CLIENT, RULES);
    t.like({ ...topic, number: topic.rule?.number }, { number, ...expected });
  });
}

/** The pattern, the filter, the command's device, and the topic that it gets. */
const COMMANDS = [
  ['cmnd/{device}/{command}', 'cmnd/me/#', 'me', 'cmnd/me/on'],
  ['cmnd/{device}/{command}', 'cmnd/a/#', 'a', 'cmnd/a/on'],
  ['cmnd/{device}/{command}', 'cmnd/a/#', 'me', undefined],
  ['cmnd/{device}/{command}', 'cmnd/me/#', 'a', undefined],
  ['cmnd/{device}/{command}', 'cmnd/+/on', 'a', 'cmnd/a/on'],
  ['cmnd/{device}/{command}', 'cmnd/+/off', 'a', undefined],
  ['cmnd/{device}/{command}', '#', 'a', 'cmnd/a/on'],
  ['cmnd/{device}/{command}', 'cmnd/me', 'me', undefined],
  ['cmnd/{device}/{command}', 'cmnd//#', 'me', undefined],
  ['cmnd/+/{command}', 'cmnd/group/#', 'me', 'cmnd/group/on'],
  ['cmnd/+/{command}', 'cmnd/a/#', 'a', undefined],
  ['cmnd/+/{command}', 'cmnd/{device}/#', 'me', 'cmnd/{device}/on'],
  ['cmnd/+/{command}', 'cmnd/#', 'me', undefined],
  ['rpc/{request}', 'rpc/+', 'me', 'rpc/r'],
  ['sp/+/NCMD/{device}', 'sp/g/NCMD/me/#', 'me', 'sp/g/NCMD/me'],
  ['in/#', 'in/a/b/#', 'me', 'in/a/b'],
  ['in/#', 'in/+/b', 'me', undefined],
  ['$hub/{command}', '#', 'me', undefined],
  ['$hub/{command}', '$hub/#', 'me', '$hub/on'],
];

function topicOf(pattern, filter, command) {
  const [match] = matchFilter(parseTopicRules([{ command: pattern }]).rules, filter);
  return match && ruleTopic(match, 'me', { name: 'on', requestId: 'r', ...command });
}

for (const [pattern, filter, deviceId, topic] of COMMANDS) {
  test(`by ${pattern}, ${filter} gets a command for ${deviceId} ${topic ? `on ${topic}` : 'not at all'}`, (t) => {
    t.is(topicOf(pattern, filter, { deviceId }), topic);
  });
}

test("a command's name or device cannot add a level or a wildcard", (t) => {
  for (const command of [{ name: 'a/b' }, { name: '#' }, { deviceId: 'a/b' }, { name: 'n'.repeat(70_000) }]) {
    t.like(topicOf('{device}/{command}', '#', { deviceId: 'me', ...command }), { reason: 'invalid-command' });
  }
});

const joined = (...levels) =>
  fc.array(fc.constantFrom(...levels), { minLength: 1, maxLength: 3 }).map((all) => all.join('/'));
const patterns = joined('a', 't', '', '+', '#', '{device}', '{command}');
const asFilter = (pattern) => pattern.replaceAll(/{\w+}/g, '+');

test("no rule changes one of Hono's topics, or takes a client out of its tenant", (t) => {
  let matched = 0;
  const property = fc.property(patterns, joined('a', 't', 'T', 'other', 'me', ''), (pattern, name) => {
    const topic = topicUnderRules(name, CLIENT, parseTopicRules([publish(pattern)]).rules);
    const [device, plain] = [topic, parsePublishTopic(name)].map((one) => publisherOf(one, 1, CLIENT));
    if (!isFailure(plain)) t.deepEqual(topic, parsePublishTopic(name));
    if (topic.rule === undefined) return isFailure(device) === isFailure(plain);
    matched++;
    const isOwn = device.tenantId === 'T' && (device.gatewayId ?? device.deviceId) === 'me';
    return isOwn && matchesFilter(asFilter(pattern), name);
  });
  fc.assert(property, SEEDED);
  t.true(matched > 100);
});

test("a command's topic matches both the filter and the rule, and names its device", (t) => {
  let delivered = 0;
  const filters = joined('a', 'me', 'on', '', '+', '#').filter(isTopicFilter);
  const property = fc.property(patterns, filters, fc.constantFrom('me', 'a'), (pattern, filter, deviceId) => {
    const topic = topicOf(pattern, filter, { deviceId });
    if (typeof topic !== 'string') return true;
    delivered++;
    const named = topic.split('/')[pattern.split('/').indexOf('{device}')] ?? 'me';
    return named === deviceId && matchesFilter(filter, topic) && matchesFilter(asFilter(pattern), topic);
  });
  fc.assert(property, SEEDED);
  t.true(delivered > 100);
});
