import { ASSERTION_SECONDS, connect, connected, DISCONNECT, does, publish, runScenarios } from '../scenario.ts';

const withWill = (topic = 'e', payload = 'gone') => ({ will: { topic, payload, qos: 1 } });

runScenarios({
  'a Will is on its way before its client leaves': [
    ...connected(withWill()),
    [does.reset(), 'close', 'event/T from d: gone', 'left: connection-lost'],
    [does.settle(0)],
  ],
  'it waits for a lookup and for room, as any message does': [
    ...connected(withWill()),
    [does.pass(ASSERTION_SECONDS)],
    [does.closeWindow()],
    [does.reset(), 'close', 'look up d'],
    [does.answer('d')],
    [does.wakeWaiters(), 'event/T from d: gone', 'left: connection-lost'],
  ],
  'it does not disturb the packet that ends its session': [
    ...connected(withWill()),
    [does.send(publish(1, 'x'), publish(2)), 'close', 'event/T from d: gone', 'left: unknown-endpoint'],
  ],
  'one that the registry refuses is dropped': [
    ...connected(withWill('e//a')),
    [does.reset(), 'close', 'look up a'],
    [does.answer('a', 'device-unknown'), 'refused message: device-unknown', 'left: connection-lost'],
  ],
  'one that the network fails is reported': [
    ...connected(withWill()),
    [does.reset(), 'close', 'event/T from d: gone', 'left: connection-lost'],
    [does.settle(0, 1, 'message-rejected'), 'refused message: message-rejected'],
  ],
  'one that could never be sent is dropped at the login': [
    [does.send(connect(withWill('e/other/d'))), 'check login'],
    [does.admit(), 'CONNACK', 'refused will: foreign-tenant'],
    [does.reset(), 'close', 'left: connection-lost'],
  ],
  'a DISCONNECT leaves no Will': [
    ...connected(withWill()),
    [does.send(DISCONNECT), 'close', 'left: client-disconnected'],
  ],
  'a shutdown leaves no Will': [
    ...connected(withWill()),
    [does.finish('shutting-down'), 'close', 'left: shutting-down'],
  ],
  'a device that the registry drops leaves no Will': [
    ...connected(withWill()),
    [does.changed('d', 'device-unknown'), 'close', 'left: device-unknown'],
  ],
});
