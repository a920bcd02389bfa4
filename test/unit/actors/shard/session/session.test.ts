import { connect, connected, DISCONNECT, does, PING, publish, runScenarios } from './scenario.ts';

const V5 = { protocolVersion: 5 };
const LARGE = { payload: 'x'.repeat(2000) };

runScenarios({
  'packets before the CONNACK wait for it': [
    [does.send(connect(), publish(1), PING), 'check login'],
    [does.pass(5)],
    [does.admit(), 'CONNACK', 'telemetry/T from d: 1', 'PINGRESP'],
  ],
  'packets behind a refused CONNECT are never acted on': [
    [does.send(connect(), publish(1)), 'check login'],
    [does.admit('bad-credentials'), 'CONNACK code 4', 'close', 'turned away: bad-credentials'],
  ],
  'a CONNECT that breaks a rule is refused unchecked': [
    [
      does.send(connect({ protocolId: 'MQIsdp', protocolVersion: 3, clientId: 'x'.repeat(24) })),
      'CONNACK code 2',
      'close',
      'turned away: client-id-rejected',
    ],
  ],
  'a client that goes during its login leaves when that has ended': [
    [does.send(connect()), 'check login'],
    [does.reset(), 'close', 'abandon login'],
    [does.admit(), 'left: connection-lost'],
  ],
  'a client that hangs up during its login abandons it, but is still answered': [
    [does.send(connect(), PING, DISCONNECT), 'check login'],
    [does.hangUp(), 'abandon login'],
    [does.admit(), 'CONNACK', 'PINGRESP', 'close', 'left: client-disconnected'],
  ],
  'a message keeps the login of a client that has hung up': [
    [does.send(connect(), PING, publish(1)), 'check login'],
    [does.hangUp()],
    [does.admit(), 'CONNACK', 'PINGRESP', 'telemetry/T from d: 1', 'pause'],
  ],
  'a trickling CONNECT gets no more time': [
    [does.send([0x10])],
    [does.pass(9)],
    [does.send([20, 0])],
    [does.pass(1)],
    [does.pass(0.25), 'close', 'turned away: connect-timeout'],
  ],
  'a packet may come in pieces, but must end in time': [
    ...connected(),
    [does.send([0xc0])],
    [does.pass(9)],
    [does.send([0, 0xc0]), 'PINGRESP'],
    [does.pass(10)],
    [does.pass(0.25), 'close', 'left: packet-timeout'],
  ],
  'a client may be silent for one and a half keep-alive periods': [
    ...connected({ ...V5, keepalive: 60 }),
    [does.pass(90)],
    [does.send(PING), 'PINGRESP'],
    [does.pass(90)],
    [does.pass(0.25), 'DISCONNECT code 141', 'close', 'left: keep-alive-timeout'],
  ],
  'without a keep-alive it may be silent for a day': [
    ...connected(),
    [does.pass(86_400)],
    [does.send(PING), 'PINGRESP'],
  ],
  'a client that does not read is not served, and is closed in the end': [
    ...connected(),
    [does.congest(true)],
    [does.send(PING)],
    [does.congest(false), 'PINGRESP'],
    [does.congest(true)],
    [does.pass(10.25), 'close', 'left: client-not-reading'],
  ],
  'a DISCONNECT waits for the answers, and nothing behind it counts': [
    ...connected(),
    [does.send(publish(1), DISCONNECT, publish(2)), 'telemetry/T from d: 1', 'pause'],
    [does.settle(0), 'PUBACK 1', 'close', 'left: client-disconnected'],
  ],
  ...Object.fromEntries(
    ['hangUp', 'reset'].map((end) => [
      `a message that waits outlasts a ${end}`,
      [
        ...connected(),
        [does.send(publish(1, 't//a')), 'look up a', '(on lookup)'],
        [does[end]()],
        [does.answer('a'), 'telemetry/T from a: 1', 'pause'],
        [does.settle(0), 'PUBACK 1', 'close', 'left: connection-lost'],
      ],
    ]),
  ),
  'in a short wait a PINGREQ keeps its place': [
    ...connected({ keepalive: 60 }),
    [does.send(publish(1, 't//a'), PING), 'look up a', '(on lookup)'],
    [does.pass(0.5)],
    [does.answer('a'), 'telemetry/T from a: 1', 'PINGRESP'],
  ],
  'in a long wait it overtakes, and the client is not the silent one': [
    ...connected({ keepalive: 4 }),
    [does.closeWindow()],
    [does.send(publish(1), publish(2), PING), '(on window)'],
    [does.pass(0.75), 'PINGRESP'],
    [does.send(PING), 'PINGRESP'],
    [does.pass(60)],
    [does.wakeWaiters(), 'telemetry/T from d: 1', 'telemetry/T from d: 2'],
    [does.pass(6)],
    [does.pass(0.25), 'close', 'left: keep-alive-timeout'],
  ],
  'the wait after a long one is short again': [
    ...connected({ keepalive: 60 }),
    [does.send(publish(1, 't//a')), 'look up a', '(on lookup)'],
    [does.pass(1)],
    [does.send(PING), 'PINGRESP'],
    [does.answer('a'), 'telemetry/T from a: 1'],
    [does.pass(1)],
    [does.send(publish(2, 't//b'), PING), 'look up b', '(on lookup)'],
  ],
  'a socket that is not read gets four PINGRESPs in each keep-alive period': [
    ...connected({ keepalive: 8 }),
    [does.closeWindow()],
    [does.send(publish(1), ...[2, 3, 4].map((id) => publish(id, 't', LARGE))), 'pause', '(on window)'],
    [does.pass(8), 'PINGRESP', 'PINGRESP', 'PINGRESP', 'PINGRESP'],
  ],
  'a token that has expired ends the session at its next message': [
    [does.send(connect()), 'check login'],
    [does.admit(undefined, 5000), 'CONNACK'],
    [does.send(publish(1, 't', { qos: 0 })), 'telemetry/T from d: 1'],
    [does.settle(0)],
    [does.pass(5)],
    [does.send(publish(2)), 'close', 'left: token-expired'],
  ],
});
