// What a server must do. Each row has the clauses of MQTT 3.1.1 and of MQTT 5, a title, and the exchange.
import { packet, string } from '../../support/mqtt-bytes.ts';
import { until } from '../../support/until.ts';

const CLOSED = { cmd: 'closed' };
const PINGRESP = { cmd: 'pingresp' };
const WILL = { topic: 'e', payload: 'gone', qos: 1 };
const publish = (topic, messageId, more) => ({
  cmd: 'publish',
  topic,
  messageId,
  qos: messageId ? 1 : 0,
  payload: 'x',
  ...more,
});
const codeOf = ({ reasonCode, returnCode }) => reasonCode ?? returnCode;
const bodies = (messages) => messages.flatMap(({ body }) => body?.content?.toString() ?? []);

export const EXCHANGES = [
  [
    '3.1.0-1',
    '3.1.0-1 3.14.0-1',
    'anything but a CONNECT first is closed in silence',
    async (t, { open }) => {
      t.like(await (await open()).ping(), CLOSED);
    },
  ],
  [
    '3.1.2-1',
    '3.1.2-1',
    'another protocol is closed in silence',
    async (t, { open }) => {
      t.like(await (await open()).ask(packet('10', string('AMQP'), '04020000', string('id'))), CLOSED);
    },
  ],
  [
    '3.1.2-2',
    '3.1.2-2',
    'an unknown level is refused',
    async (t, { open }) => {
      const device = await open({}, 4);
      t.like(await device.ask(packet('10', string('MQTT'), '06020000', string('id'))), { returnCode: 1 });
      t.like(await device.next(), CLOSED);
    },
  ],
  [
    '3.1.2-6 3.1.3-5 3.1.4-3 3.1.4-4 3.2.0-1 3.2.2-1 3.2.2-3',
    '3.1.2-4 3.1.2-6 3.1.3-5 3.1.4-4 3.1.4-5 3.2.0-1 3.2.2-1 3.2.2-2 3.2.2-3 4.1.0-2',
    'a connection starts without a session',
    async (t, { connect, app }) => {
      for (const clean of [true, false, false]) {
        const device = await connect({ clean, clientId: 'abcXYZ01234567890123456' });
        t.deepEqual([codeOf(device.connack), device.connack.sessionPresent], [0, false]);
        if (!clean) t.like(await app.command('d'), { kind: 'released' });
        await device.subscribe('c///q/#');
        await device.ask({ cmd: 'disconnect' });
      }
    },
  ],
  [
    '3.1.4-5 3.2.2-4 3.2.2-5',
    '3.1.4-6 3.2.2-6 3.2.2-7 3.2.2-8',
    'nothing after a refused CONNECT is acted on',
    async (t, { connect, app, is5 }) => {
      const device = await connect({ password: Buffer.from('wrong') }, publish('t', 1, { payload: 'early' }));
      t.deepEqual([codeOf(device.connack), device.connack.sessionPresent], [is5 ? 0x86 : 4, false]);
      t.like(await device.next(), CLOSED);
      await (await connect()).ask(publish('t', 1));
      t.deepEqual(bodies(app.telemetry()), ['x']);
    },
  ],
  [
    '3.1.3-6',
    '3.1.3-6 3.1.3-7 3.2.2-16',
    'clients without an id each get their own',
    async (t, { connect, is5 }) => {
      const devices = [await connect({ clientId: '' }), await connect({ clientId: '' })];
      for (const device of devices) t.like(await device.ping(), PINGRESP);
      if (is5) t.is(new Set(devices.map(({ connack }) => connack.properties.assignedClientIdentifier)).size, 2);
    },
  ],
  [
    '3.1.3-8 3.1.3-9',
    '',
    'no id and no clean session is refused',
    async (t, { open }) => {
      t.like(await (await open()).ask(packet('10', string('MQTT'), '04000000', string(''))), { returnCode: 2 });
    },
  ],
  [
    '3.1.3-2 3.1.4-2',
    '3.1.3-2 3.1.4-3',
    'with takeover on, the same id closes the older connection',
    async (t, { connect, endsWith }) => {
      const older = await connect({ clientId: 'same' });
      t.like(await (await connect({ clientId: 'same' })).ping(), PINGRESP);
      await endsWith(older, 0x8e);
    },
  ],
  [
    '3.1.2-24',
    '3.1.2-22 3.2.2-22 3.14.2-2',
    'a silent client is closed',
    async (t, { connect, endsWith }) => {
      const device = await connect({ keepalive: 1 });
      t.is(device.connack.properties?.serverKeepAlive, undefined);
      await endsWith(device, 0x8d);
    },
  ],
  [
    '3.1.2-8 3.1.2-10 3.1.2-12 3.14.4-3',
    '3.1.2-7 3.1.2-8 3.1.2-10 3.14.4-3',
    'a Will is published once, unless the client said goodbye',
    async (t, { connect, app }) => {
      await (await connect({ will: { ...WILL, payload: 'polite' } })).ask({ cmd: 'disconnect' });
      (await connect()).socket.destroy();
      (await connect({ will: WILL })).socket.destroy();
      await until(() => app.events().length > 0);
      await (await connect()).ask(publish('e', 1));
      t.deepEqual(bodies(app.events()), ['gone', 'x']);
    },
  ],
  [
    '3.1.2-16 3.1.2-17',
    '3.1.2-14 3.1.2-15',
    'a Will keeps its retain flag',
    async (t, { connect, app }) => {
      for (const [index, retain] of [true, false].entries()) {
        (await connect({ will: { ...WILL, retain } })).socket.destroy();
        t.is((await until(() => app.events()[index])).message_annotations['x-opt-retain'], retain || undefined);
      }
    },
  ],
  [
    '',
    '3.2.2-9 3.1.2-28',
    'the CONNACK declares QoS 1, and no response information',
    async (t, { connect }) => {
      t.like((await connect()).connack.properties, { maximumQoS: 1, responseInformation: undefined });
    },
  ],
  [
    '',
    '3.1.2-24 3.2.2-19 3.4.2-2 3.9.2-1 3.14.2-3',
    "nothing exceeds the client's Maximum Packet Size",
    async (t, { connect, endsWith }) => {
      const properties = { maximumPacketSize: 32, sessionExpiryInterval: 5 };
      const filters = (count) => Array.from({ length: count }, (_, index) => `other/${index}`);
      const [device, second] = [await connect({ clientId: '', properties }), await connect({ properties })];
      t.like(device.connack, { reasonCode: 0, properties: { maximumQoS: 1, sessionExpiryInterval: 0 } });
      t.truthy(device.connack.properties.assignedClientIdentifier);
      t.like(await device.ask(publish('x/?on-error=ignore', 1)), { reasonCode: 0x90 });
      t.is((await device.subscribe(...filters(27))).length, 27);
      device.send({ cmd: 'subscribe', messageId: 1, subscriptions: filters(40).map((topic) => ({ topic, qos: 0 })) });
      second.send({ cmd: 'unsubscribe', messageId: 1, unsubscriptions: filters(28) });
      for (const closed of [device, second]) await endsWith(closed, 0x95);
      const refused = await connect({ properties, password: Buffer.from('wrong') });
      for (const { length } of [device, second, refused].flatMap(({ received }) => received)) t.true(length + 2 <= 32);
      t.like((await connect({ properties: { maximumPacketSize: 6 } })).connack, { reasonCode: 0x95, length: 3 });
      t.like((await connect({ properties: { maximumPacketSize: 4 } })).connack, CLOSED);
    },
  ],
  [
    '',
    '3.1.2-25',
    'a command that is too large is left out',
    async (t, { connect, app }) => {
      const device = await connect({ properties: { maximumPacketSize: 32 } });
      await device.subscribe('c///q/#');
      t.like(await app.command('d', { subject: 'x'.repeat(32) }), { kind: 'rejected' });
      t.like(await device.ping(), PINGRESP);
    },
  ],
  [
    '',
    '3.1.2-29',
    'a client that wants no reasons gets none',
    async (t, { connect }) => {
      const device = await connect({ properties: { requestProblemInformation: false } });
      t.like(await device.ask(publish('x/?on-error=ignore', 1)), { reasonCode: 0x90, properties: undefined });
    },
  ],
  [
    '2.3.1-6 3.3.4-1 4.3.2-2 4.6.0-5 4.6.0-6',
    '2.2.1-5 3.3.4-1 4.3.2-4 4.3.2-5 4.6.0-5 4.6.0-6',
    'messages are answered in order, and an id can be used again',
    async (t, { connect, app }) => {
      const device = await connect();
      const ids = [7, 65_535, 3];
      device.send(publish('t', 0), ...ids.map((id) => publish('t', id, { payload: `${id}` })));
      for (const messageId of ids) t.like(await device.next(), { cmd: 'puback', messageId });
      t.like(await device.ask(publish('t', 7, { dup: true })), { cmd: 'puback', messageId: 7 });
      t.deepEqual(bodies(app.telemetry()), ['x', '7', '65535', '3', 'x']);
    },
  ],
  [
    '1.5.3-3 4.7.3-4',
    '1.5.4-3 4.7.3-4',
    'a topic is taken as it is',
    async (t, { connect }) => {
      for (const topic of ['\uFEFFt', 'T', 't ']) {
        const answer = await (await connect()).ask(publish(topic, 1));
        t.true(answer.cmd === 'closed' || answer.reasonCode === 0x90, topic);
      }
    },
  ],
  [
    '3.3.5-2',
    '',
    'a PUBLISH that is not allowed closes the connection',
    async (t, { connect }) => {
      t.like(await (await connect()).ask(publish('t/OTHER/d', 1)), CLOSED);
    },
  ],
  [
    '4.8.0-2',
    '',
    'a PUBLISH that the network cannot take closes the connection',
    async (t, { connect, app }) => {
      const device = await connect();
      await app.leave();
      const { received } = await (await app.reconnect()).receiver(`telemetry/${app.id}`, { autoaccept: false });
      device.send(publish('t', 1));
      (await until(() => received[0])).delivery.release();
      t.like(await device.next(), CLOSED);
    },
  ],
  [
    '',
    '3.3.2-7 3.3.2-12',
    'an alias holds on its own connection only',
    async (t, { connect, endsWith }) => {
      const [device, other] = [await connect(), await connect()];
      const aliased = (topic) => publish(topic, 1, { properties: { topicAlias: 32 } });
      for (const topic of ['t', '']) t.like(await device.ask(aliased(topic)), { cmd: 'puback', reasonCode: 0 });
      other.send(aliased(''));
      await endsWith(other, 0x82);
    },
  ],
  [
    '',
    '3.3.2-5 3.3.2-20',
    'the expiry and the content type go with the message, and an expiry of 0 is not for ever',
    async (t, { connect, app }) => {
      const device = await connect();
      for (const messageExpiryInterval of [30, 0]) {
        await device.ask(publish('t', 1, { properties: { messageExpiryInterval, contentType: 'a/b' } }));
      }
      t.deepEqual(
        app.telemetry().map(({ ttl, content_type }) => `${ttl} ${content_type}`),
        ['30000 a/b', '1 a/b'],
      );
    },
  ],
  [
    '2.3.1-7 3.8.4-1 3.8.4-2 3.8.4-5 3.9.3-1 3.9.3-2 4.7.2-1',
    '2.2.1-6 3.8.4-1 3.8.4-2 3.8.4-6 3.8.4-7 3.9.3-1 3.9.3-2 4.7.2-1',
    'a SUBACK has a code for each filter',
    async (t, { connect, is5 }) => {
      const subscriptions = ['c///q/#', '#', 'c/OTHER//q/#'].map((topic) => ({ topic, qos: 1 }));
      const suback = await (await connect()).ask({ cmd: 'subscribe', messageId: 9, subscriptions });
      t.like(suback, { messageId: 9, granted: is5 ? [1, 0x8f, 0x87] : [1, 0x80, 0x80] });
    },
  ],
  [
    '3.8.4-5',
    '3.2.2-10',
    'too high a QoS is lowered in MQTT 5, and refused before',
    async (t, { connect, is5 }) => {
      t.deepEqual(await (await connect()).subscribe(['c///q/#', 2], ['e///#', 1]), is5 ? [1, 0] : [0x80, 0x80]);
    },
  ],
  [
    '2.3.1-5 3.3.1-3 3.3.1-9 3.3.2-3 3.8.4-3 3.8.4-6 4.1.0-1 4.3.1-1',
    '2.2.1-2 3.1.2-26 3.1.2-27 3.3.1-3 3.3.1-12 3.3.2-3 3.3.2-11 3.8.4-3 3.8.4-8 4.1.0-1 4.3.1-1',
    'a filter that is subscribed again takes its new QoS',
    async (t, { connect, app }) => {
      const device = await connect();
      for (const qos of [1, 0]) t.deepEqual(await device.subscribe(['c///q/#', qos]), [qos]);
      await app.command('d');
      const plain = { dup: false, retain: false, messageId: undefined, properties: undefined };
      t.like(await device.next(), { topic: 'c///q//set', qos: 0, ...plain });
      t.like(await device.ping(), PINGRESP);
    },
  ],
  [
    '3.8.4-5',
    '3.8.4-5',
    'of a filter that is repeated in one packet, the last counts in MQTT 5 and the first before',
    async (t, { connect, app, is5 }) => {
      const device = await connect();
      t.deepEqual(await device.subscribe(['c///q/#', 0], ['c///q/#', 1]), is5 ? [0, 1] : [0, 0]);
      void app.command('d');
      t.like(await device.next(), { qos: is5 ? 1 : 0 });
    },
  ],
  [
    '',
    '3.3.4-2 3.3.4-3 3.3.4-4',
    'overlapping filters give one copy, at the highest QoS and with every identifier',
    async (t, { connect, app }) => {
      const gateway = await connect();
      const filters = [
        ['c//+/q/#', 1],
        ['c///q/+/set', 0],
        ['c//behind/q/+/set', 0],
        ['c///q/+/other', 1],
        ['e//+/#', 0],
        ['e///#', 0],
      ];
      for (const [index, [topic, qos]] of filters.entries()) {
        await gateway.ask({
          cmd: 'subscribe',
          messageId: 1,
          subscriptions: [{ topic, qos }],
          properties: { subscriptionIdentifier: index + 1 },
        });
      }
      const identifiers = ({ properties }) => [properties.subscriptionIdentifier].flat().sort();
      for (const [deviceId, subject, expected] of [
        ['d', 'set', [1, 2]],
        ['behind', 'set', [1, 3]],
        ['behind', 'else', [1]],
      ]) {
        const outcome = app.command(deviceId, { subject });
        const command = await gateway.next();
        t.deepEqual([command.qos, identifiers(command)], [1, expected]);
        gateway.send({ cmd: 'puback', messageId: command.messageId });
        await outcome;
      }
      t.deepEqual(identifiers(await gateway.ask(publish('x', 0))), [5, 6]);
    },
  ],
  [
    '2.3.1-4 4.3.2-1 4.5.0-1',
    '2.2.1-4 4.3.2-1 4.3.2-2 4.3.2-3 4.4.0-2 4.5.0-1',
    'commands at QoS 1 have ids of their own, and wait for their PUBACKs',
    async (t, { connect, app, is5 }) => {
      const device = await connect();
      await device.subscribe(['c///q/#', 1]);
      const outcomes = [app.command('d'), app.command('d')];
      const [first, second] = [await device.next(), await device.next()];
      t.true(first.messageId > 0 && second.messageId > 0 && first.messageId !== second.messageId && !first.dup);
      device.send({ cmd: 'puback', messageId: second.messageId });
      t.like(await outcomes[1], { kind: 'accepted' });
      if (is5) device.send({ cmd: 'puback', messageId: first.messageId, reasonCode: 0x80 });
      else device.socket.destroy();
      t.like(await outcomes[0], { kind: is5 ? 'rejected' : 'released' });
    },
  ],
  [
    '',
    '3.3.4-9 3.3.4-10 4.9.0-1 4.9.0-2 4.9.0-3',
    "commands keep within the client's Receive Maximum, and other packets go on",
    async (t, { connect, app }) => {
      const device = await connect({ properties: { receiveMaximum: 1 } });
      await device.subscribe(['c///q/#', 1]);
      void app.commands('d', ['a', 'b']).catch(() => {});
      const { messageId } = await device.next();
      t.like(await device.ask(publish('t', 1)), { cmd: 'puback' });
      t.like(await device.ask({ cmd: 'puback', messageId }), { cmd: 'publish' });
    },
  ],
  [
    '3.10.4-1 3.10.4-2 3.10.4-3 3.10.4-4 3.10.4-5 3.10.4-6',
    '3.10.4-1 3.10.4-2 3.10.4-3 3.10.4-4 3.10.4-5 3.10.4-6 3.11.3-1 3.11.3-2',
    'UNSUBSCRIBE ends its very filter, and lets a delivery finish',
    async (t, { connect, app, is5 }) => {
      const device = await connect();
      await device.subscribe(['c///q/#', 1], 'e///#');
      const unsubscribe = (...unsubscriptions) => device.ask({ cmd: 'unsubscribe', messageId: 5, unsubscriptions });
      t.like(await unsubscribe('command///req/#', 'error///#'), {
        messageId: 5,
        ...(is5 && { granted: [0x11, 0x11] }),
      });
      const outcome = app.command('d');
      const { messageId } = await device.next();
      t.like(await unsubscribe('c///q/#', 'c///q/#'), { cmd: 'unsuback', ...(is5 && { granted: [0, 0x11] }) });
      device.send({ cmd: 'puback', messageId });
      t.like([await outcome, await app.command('d')], [{ kind: 'accepted' }, { kind: 'released' }]);
    },
  ],
  [
    '3.12.4-1',
    '3.12.4-1 4.2.0-1',
    'a PINGREQ is answered',
    async (t, { connect }) => {
      t.like(await (await connect()).ping(), PINGRESP);
    },
  ],
  [
    '',
    '3.14.2-1',
    'a client that asked for a session may change its expiry as it leaves',
    async (t, { connect }) => {
      const properties = { sessionExpiryInterval: 5 };
      t.like(await (await connect({ properties })).ask({ cmd: 'disconnect', properties }), CLOSED);
    },
  ],
  [
    '6.0.0-2 6.0.0-4',
    '6.0.0-2 6.0.0-4',
    'over WebSocket, packets and frames need not align',
    async (t, { open, app }) => {
      const device = await open({ scheme: 'ws', ws: { protocols: ['chat', 'mqtt'] } });
      t.is(device.socket.webSocket.protocol, 'mqtt');
      await device.logIn(app.id, 'd');
      for (const part of ['c0', '00c000c0', '', '00']) device.socket.webSocket.send(Buffer.from(part, 'hex'));
      for (let count = 0; count < 3; count++) t.like(await device.next(), PINGRESP);
    },
  ],
  [
    '6.0.0-1 6.0.0-3',
    '6.0.0-1 6.0.0-3',
    'over WebSocket, frames are binary and the subprotocol is mqtt',
    async (t, { open, app, endsWith }) => {
      for (const protocols of [[], ['chat']])
        await t.throwsAsync(open({ scheme: 'ws', ws: { protocols } }), { message: /400/ });
      const device = await open({ scheme: 'ws' });
      await device.logIn(app.id, 'd');
      device.socket.webSocket.send('text');
      await endsWith(device, 0x82);
    },
  ],
];
