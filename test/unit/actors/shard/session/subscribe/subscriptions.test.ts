import { connected, does, PING, publish, runScenarios } from '../scenario.ts';

const subscribe = (topic, qos = 1) => ({ cmd: 'subscribe', messageId: 7, subscriptions: [{ topic, qos }] });
const puback = (messageId) => ({ cmd: 'puback', messageId });
const subscribed = (fields) => [
  ...connected(fields),
  [does.send(subscribe('c///q/#')), 'announce d', '(on suback)'],
  [does.announced(), 'SUBACK 7 [1]'],
];

runScenarios({
  'the SUBACK, and all behind the SUBSCRIBE, wait until commands can arrive': [
    ...connected(),
    [does.send(subscribe('c///q/#'), PING), 'announce d', '(on suback)'],
    [does.announced(), 'SUBACK 7 [1]', 'PINGRESP'],
    [does.reset(), 'close', 'subscription ended', 'left: connection-lost'],
  ],
  'a filter for a device that the registry refuses is not announced': [
    ...connected(),
    [does.send(subscribe('c//a/q/#')), 'look up a', '(on suback)'],
    [does.answer('a', 'gateway-not-authorized'), 'refused filter: gateway-not-authorized', 'SUBACK 7 [128]'],
  ],
  'a command is delivered by its PUBACK': [
    ...subscribed(),
    [does.command('open'), 'PUBLISH 1 c///q//open'],
    [does.send(puback(1)), 'command open: delivered'],
  ],
  'a command stays in doubt after its timeout, and is not written again': [
    ...subscribed(),
    [does.command('open'), 'PUBLISH 1 c///q//open'],
    [does.pass(30)],
    [does.pass(0.25), 'command open: command-ack-timeout'],
    [does.command('open')],
    [does.send(puback(1)), 'command open: delivered'],
  ],
  "commands keep within the client's Receive Maximum": [
    ...subscribed({ protocolVersion: 5, properties: { receiveMaximum: 1 } }),
    [does.command('open'), 'PUBLISH 1 c///q//open'],
    [does.command('shut')],
    [does.send(puback(1)), 'PUBLISH 2 c///q//shut', 'command open: delivered'],
  ],
  "a command's PUBACK overtakes a message that waits long": [
    ...subscribed(),
    [does.closeWindow()],
    [does.command('open'), 'PUBLISH 1 c///q//open'],
    [does.send(publish(1), puback(1)), '(on window)'],
    [does.pass(0.75), 'command open: delivered'],
  ],
});
