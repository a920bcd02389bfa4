import { MAX_IN_FLIGHT } from '../../../../../../src/actors/shard/session/publish/publisher.ts';
import { ASSERTION_SECONDS, connected, does, publish, runScenarios } from '../scenario.ts';

const V5 = { protocolVersion: 5 };
const numbers = (first, count) => Array.from({ length: count }, (_, at) => first + at);
const alias = (topicAlias) => ({ properties: { topicAlias } });

/** The mapper answers when the test calls `mapped`. */
const withSlowMapper = (world) => {
  world.mapper = () =>
    new Promise((resolve) => {
      world.mapped = (text, deviceId) => resolve({ payload: Buffer.from(text), deviceId });
    });
};

runScenarios({
  'PUBACKs wait for the network, and keep the order of arrival': [
    ...connected(),
    [does.send(publish(1), publish(2, 'e')), 'telemetry/T from d: 1', 'event/T from d: 2'],
    [does.settle(1)],
    [does.settle(0), 'PUBACK 1', 'PUBACK 2'],
  ],
  'a message that the network fails gets no PUBACK, nor does any behind it': [
    ...connected(),
    [does.send(publish(1), publish(2)), 'telemetry/T from d: 1', 'telemetry/T from d: 2'],
    [does.settle(1)],
    [does.settle(0, 1, 'message-released'), 'close', 'left: message-released'],
  ],
  'a device may ask to have errors ignored, with or without a PUBACK': [
    ...connected(),
    [does.send(publish(1, 'x/?on-error=ignore')), 'PUBACK 1', 'refused message: unknown-endpoint'],
    [does.send(publish(2, 'x/?on-error=skip-ack')), 'refused message: unknown-endpoint'],
  ],
  'nothing behind a refused message is forwarded, and those before it are answered': [
    ...connected(),
    [does.send(publish(1), publish(2, 't/other/d'), publish(3)), 'telemetry/T from d: 1', 'pause'],
    [does.settle(0), 'PUBACK 1', 'close', 'left: foreign-tenant'],
  ],
  "a gateway's new devices are looked up together, and their messages keep their order": [
    ...connected(),
    [does.send(publish(1, 't//a'), publish(2, 't//b'), publish(3)), 'look up a', 'look up b', '(on lookup)'],
    [does.answer('b')],
    [does.answer('a'), 'telemetry/T from a: 1', 'telemetry/T from b: 2', 'telemetry/T from d: 3'],
    [does.send(publish(4, 't//b'), publish(5, 't//a')), 'telemetry/T from b: 4', 'telemetry/T from a: 5'],
  ],
  'it looks 64 packets ahead, and no further until they have had their turn': [
    ...connected(),
    [
      does.send(...numbers(1, 100).map((id) => publish(id, `t//${id}`))),
      ...numbers(1, 65).map((id) => `look up ${id}`),
      '(on lookup)',
    ],
    [does.answer('1'), 'telemetry/T from 1: 1'],
  ],
  'a device that the registry refuses is not forwarded': [
    ...connected(),
    [does.send(publish(1, 't//a')), 'look up a', '(on lookup)'],
    [does.answer('a', 'gateway-not-authorized'), 'close', 'left: gateway-not-authorized'],
  ],
  'a route is checked again when its assertion expires, and kept if that says the same': [
    ...connected(),
    [does.send(publish(1)), 'telemetry/T from d: 1'],
    [does.pass(ASSERTION_SECONDS / 2)],
    [does.send(publish(2)), 'telemetry/T from d: 2'],
    [does.pass(ASSERTION_SECONDS / 2)],
    [does.send(publish(3)), 'look up d', '(on lookup)'],
    [does.answer('d'), 'telemetry/T from d: 3'],
    [does.send(publish(4, 'e'), publish(5)), 'event/T from d: 4', 'telemetry/T from d: 5'],
    [does.send(publish(6, 'e')), 'event/T from d: 6'],
    [does.countRoutes(), '2 routes built'],
  ],
  'a message that waited for room is decided again if the registry has changed': [
    ...connected(),
    [does.closeWindow()],
    [does.send(publish(1)), '(on window)'],
    [does.changed('d')],
    [does.wakeWaiters(), 'look up d', '(on lookup)'],
    [does.answer('d', 'device-unknown'), 'close', 'left: device-unknown'],
  ],
  'it fails with the messages that it waited behind': [
    ...connected(),
    [does.closeWindow()],
    [does.send(publish(1)), '(on window)'],
    [does.wakeWaiters('no-credit'), 'close', 'left: no-credit'],
  ],
  'a session that ends drops the message that waits for room': [
    ...connected(),
    [does.closeWindow()],
    [does.send(publish(1)), '(on window)'],
    [does.finish('shutting-down'), 'close', 'left: shutting-down'],
    [does.wakeWaiters()],
  ],
  'a session that is finishing drops the message that waits for a lookup': [
    ...connected(),
    [does.send(publish(1), publish(2, 't//a')), 'telemetry/T from d: 1', 'look up a', '(on lookup)'],
    [does.finish('shutting-down'), 'pause'],
    [does.answer('a')],
    [does.settle(0), 'PUBACK 1', 'close', 'left: shutting-down'],
  ],
  'with too many unanswered messages, input waits until half have their answer': [
    ...connected(),
    [
      does.send(...numbers(1, MAX_IN_FLIGHT + 1).map((id) => publish(id))),
      ...numbers(1, MAX_IN_FLIGHT).map((id) => `telemetry/T from d: ${id}`),
      '(on acks)',
    ],
    [does.settle(0, MAX_IN_FLIGHT / 2 - 1), ...numbers(1, MAX_IN_FLIGHT / 2 - 1).map((id) => `PUBACK ${id}`)],
    [does.settle(MAX_IN_FLIGHT / 2 - 1), `PUBACK ${MAX_IN_FLIGHT / 2}`, `telemetry/T from d: ${MAX_IN_FLIGHT + 1}`],
  ],
  'an alias means the topic that it was last given': [
    ...connected(V5),
    [does.send(publish(1, 't', alias(1)), publish(2, '', alias(1))), 'telemetry/T from d: 1', 'telemetry/T from d: 2'],
    [does.send(publish(3, 'e', alias(1)), publish(4, '', alias(1))), 'event/T from d: 3', 'event/T from d: 4'],
    [does.send(publish(5, 't', alias(1)), publish(6, '', alias(1))), 'telemetry/T from d: 5', 'telemetry/T from d: 6'],
  ],
  'an alias without a topic breaks the protocol': [
    ...connected(V5),
    [does.send(publish(1, '', alias(1))), 'DISCONNECT code 130', 'close', 'left: protocol-violation'],
  ],
  'a message is mapped once, and a device that the mapper names is looked up': [
    ...connected(),
    [withSlowMapper],
    [does.closeWindow()],
    [does.send(publish(1)), '(on mapper)'],
    [does.mapped('one', 'a'), 'look up a'],
    [does.answer('a'), '(on window)'],
    [does.wakeWaiters(), 'telemetry/T from a: one'],
  ],
  'a mapper that throws ends only its session': [
    ...connected(),
    [(world) => Object.assign(world, { mapper: () => Promise.reject(new Error('broken')) })],
    [does.send(publish(1)), 'close', 'left: internal-error'],
  ],
});
