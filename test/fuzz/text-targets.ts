import assert from 'node:assert/strict';
import { isFailure } from '../../src/hono/failure.ts';
import { commandTopic, parseFilter, takesCommand } from '../../src/hono/filter.ts';
import { parsePublishTopic, publisherOf } from '../../src/hono/publish-topic.ts';
import { decodeRequestId, encodeRequestId } from '../../src/hono/request-id.ts';
import { mutateText } from './mutate.ts';
import { FILTERS, REQUEST_IDS, TOPICS } from './seeds.ts';

const CLIENT = { tenantId: 'T', deviceId: 'G' };

export const topics = {
  generate: (random) => mutateText(random, random.pick(TOPICS)),
  check(name) {
    const topic = parsePublishTopic(name);
    const device = publisherOf(topic, 1, CLIENT);
    if (isFailure(device)) return false;
    assert.match(name, /^(t|telemetry|e|event|c|command)(\/|$)/);
    assert.equal(device.tenantId, CLIENT.tenantId, 'the client acts for another tenant');
    assert.equal(device.gatewayId ?? device.deviceId, CLIENT.deviceId, 'the client is neither device nor gateway');
    assert(topic.ttlSeconds === undefined || topic.ttlSeconds >= 0);
    return true;
  },
};

/** Section 4.7 of the MQTT specification. */
function matches(filter, topic) {
  const [wanted, levels] = [filter.split('/'), topic.split('/')];
  const sameDepth = wanted.at(-1) === '#' || wanted.length === levels.length;
  return sameDepth && wanted.every((level, at) => level === '#' || level === '+' || level === levels[at]);
}

export const filters = {
  generate: (random) => ({
    text: mutateText(random, random.pick(FILTERS)),
    command: { deviceId: mutateText(random, 'D'), requestId: '003abc', name: mutateText(random, 'config') },
  }),
  check({ text, command }) {
    const filter = parseFilter(text);
    if (filter.kind !== 'command') return !isFailure(filter);
    const subscribedId = filter.deviceId ?? CLIENT.deviceId;
    if (!takesCommand(filter, subscribedId, command)) return true;
    const topic = commandTopic(filter, subscribedId, command);
    assert(isFailure(topic) || (matches(text, topic) && !/[+#]/.test(topic)), `${topic} does not match the filter`);
    return true;
  },
};

export const replyRoutes = {
  generate: (random) => ({
    networkType: random.pick(['amqp', 'kafka']),
    correlationId: mutateText(random, random.pick(['abc', 'c'.repeat(254)])),
    replyId: mutateText(random, random.pick(['app', '4711/app'])),
  }),
  check(route) {
    const requestId = encodeRequestId({ ...route, deviceId: '4711' });
    if (isFailure(requestId)) return false;
    const { endpoint } = parsePublishTopic(Buffer.from(`c///s/${requestId}/200`).toString());
    assert.deepEqual(decodeRequestId(endpoint.requestId, '4711'), route);
    return true;
  },
};

export const requestIds = {
  generate: (random) => mutateText(random, random.pick(REQUEST_IDS)),
  check(requestId) {
    const route = decodeRequestId(requestId, '4711');
    if (isFailure(route)) return false;
    assert.match(route.replyId, /^(4711\/)?((?!\/).)*$/, 'the reply id has a line end or a further level');
    assert.equal(route.correlationId.length, Number(`0x${requestId.slice(1, 3)}`));
    assert.equal(
      route.replyId.slice(requestId[0] % 2 ? '4711/'.length : 0),
      requestId.slice(3 + route.correlationId.length),
    );
    return true;
  },
};
