import test from 'ava';
import mqtt from 'mqtt';
import rhea from 'rhea';
import { connectBare } from '../support/bare-amqp.ts';
import { connectByPackets, publish, SENSOR, startEmbedded } from '../support/embedded.ts';
import { until } from '../support/until.ts';

const sandbox = await startEmbedded({ MOORING_FORWARD_USER_PROPERTIES: 'true', MOORING_CLIENT_ID_TAKEOVER: 'true' });
test.after.always(() => sandbox.stop());

const connect5 = (t, fields = {}) =>
  connectByPackets(t, sandbox.ports.mqtt, { protocolVersion: 5, ...SENSOR, ...fields });

async function telemetry(t, options) {
  const application = await connectBare(t, sandbox.ports.amqp);
  return (await application.receiver('telemetry/DEFAULT_TENANT', options)).received;
}

async function commander(t) {
  const { send } = await (await connectBare(t, sandbox.ports.amqp)).sender('command/DEFAULT_TENANT');
  return (subject, payload = 'x', more = {}) =>
    send({
      to: 'command/DEFAULT_TENANT/4711',
      subject,
      body: rhea.message.data_section(Buffer.from(payload)),
      ...more,
    });
}

test.serial('the CONNACK declares our limits, no session, and an assigned client id', async (t) => {
  const { connack } = await connect5(t, { properties: { sessionExpiryInterval: 60 } });
  const properties = { maximumQoS: 1, receiveMaximum: 1024, topicAliasMaximum: 32, sessionExpiryInterval: 0 };
  t.like(connack, { reasonCode: 0, sessionPresent: false, properties });
  t.true(connack.properties.maximumPacketSize > 2048);
  t.regex(connack.properties.assignedClientIdentifier, /^[\w-]{36}$/);
});

test.serial('a refusal has its code, and does not tell a wrong password from an unknown name', async (t) => {
  const refusals = [{ password: 'wrong' }, { username: 'nobody@DEFAULT_TENANT' }, { username: 'sensor1@NOWHERE' }];
  for (const fields of refusals) {
    const { connack } = await connect5(t, fields);
    t.like(connack, { reasonCode: 0x86, properties: { reasonString: 'the credentials were not accepted' } });
  }
  t.like((await connect5(t, { properties: { authenticationMethod: 'SCRAM' } })).connack, { reasonCode: 0x8c });
});

test.serial('MQTT.js: content type, expiry and user properties arrive, and ours are not replaced', async (t) => {
  const received = await telemetry(t);
  const client = await mqtt.connectAsync({
    host: '127.0.0.1',
    port: sandbox.ports.mqtt,
    protocolVersion: 5,
    ...SENSOR,
  });
  t.teardown(() => client.endAsync(true));
  const userProperties = { site: ['north', 'south'], device_id: 'forged', ttd: '-1', tenant_id: 'forged' };
  const properties = { contentType: 'text/plain', messageExpiryInterval: 7, userProperties };
  await client.publishAsync('t', 'x', { qos: 1, properties });
  await client.publishAsync('t/?content-type=a%2Fb', 'x', { qos: 1, properties });
  await client.publishAsync('t', 'x', { qos: 1 });
  const [first, second, third] = received.map(({ message }) => message);
  t.like(first, { content_type: 'text/plain', ttl: 7000 });
  t.deepEqual(first.application_properties, {
    device_id: '4711',
    orig_adapter: 'hono-mqtt',
    orig_address: 't',
    qos: 1,
    site: 'north',
  });
  t.is(second.content_type, 'a/b');
  t.like(third, { content_type: 'application/octet-stream', ttl: undefined });
});

test.serial('a topic alias stands for its latest topic, on its own connection only', async (t) => {
  const received = await telemetry(t);
  const device = await connect5(t);
  const aliased = (topic, id) => publish(topic, id, { properties: { topicAlias: 3 } });
  device.send(aliased('t', 1), aliased('', 2), aliased('telemetry', 3), aliased('', 4));
  for (const messageId of [1, 2, 3, 4]) t.like(await device.next(), { cmd: 'puback', messageId, reasonCode: 0 });
  t.deepEqual(
    received.map(({ message }) => message.application_properties.orig_address),
    ['t', 't', 'telemetry', 'telemetry'],
  );
  const other = await connect5(t);
  other.send(aliased('', 1));
  t.like(await other.next(), { cmd: 'disconnect', reasonCode: 0x82 });
});

const endings = [
  ['an unknown endpoint', publish('x', 1), 0x90, 0x90, /^unknown-endpoint: /],
  ['a foreign tenant', publish('t/OTHER/4711', 1), 0x87, 0x87, /^foreign-tenant: /],
  ['an empty payload', publish('t', 1, { payload: '' }), 0x99, 0x99, /^invalid-payload: /],
  ['QoS 2', publish('t/?on-error=ignore', 1, { qos: 2 }), undefined, 0x9b, /^unsupported-qos: /],
  ['too large a payload', publish('t', 1, { payload: Buffer.alloc(2049) }), undefined, 0x95, /limit is 2048/],
  ['too high an alias', publish('t', 1, { properties: { topicAlias: 33 } }), undefined, 0x94, /highest alias/],
  ['a PUBREL', { cmd: 'pubrel', messageId: 1 }, undefined, 0x82, /^protocol-violation: /],
];

for (const [title, packet, pubackCode, disconnectCode, reason] of endings) {
  test.serial(`${title} is explained before the close`, async (t) => {
    const device = await connect5(t);
    device.send(packet);
    if (pubackCode) t.like(await device.next(), { cmd: 'puback', reasonCode: pubackCode });
    const disconnect = await device.next();
    t.like(disconnect, { cmd: 'disconnect', reasonCode: disconnectCode });
    t.regex(disconnect.properties.reasonString, reason);
    t.like(await device.next(), { cmd: 'closed' });
  });
}

test.serial('a released message gets no PUBACK, so that the client sends it again', async (t) => {
  const received = await telemetry(t, { autoaccept: false });
  const device = await connect5(t);
  device.send(publish('t', 1));
  (await until(() => received[0])).delivery.release();
  t.like(await device.next(), { cmd: 'disconnect', properties: { reasonString: 'message-released' } });
});

test.serial('an ignored failure has an error code, and a reason only if the client takes one', async (t) => {
  const wishes = [
    [undefined, true],
    [{ requestProblemInformation: false }, false],
    [{ maximumPacketSize: 70 }, false],
  ];
  for (const [properties, explained] of wishes) {
    const device = await connect5(t, { properties, clientId: 'c' });
    device.send(publish('x/?on-error=ignore', 1));
    const puback = await device.next();
    t.like(puback, { cmd: 'puback', reasonCode: 0x90 });
    t.is(puback.properties !== undefined, explained);
  }
});

test.serial('SUBACK and UNSUBACK have a code for each filter', async (t) => {
  const device = await connect5(t);
  const subscriptions = ['c///q/#', 'other/#', 'c/OTHER//q/#', 'c//4712/q/#'].map((topic) => ({ topic, qos: 1 }));
  device.send({ cmd: 'subscribe', messageId: 1, subscriptions });
  t.deepEqual((await device.next()).granted, [1, 0x8f, 0x87, 0x87]);
  device.send({ cmd: 'unsubscribe', messageId: 2, unsubscriptions: ['c///q/#', 'c///q/#'] });
  t.deepEqual((await device.next()).granted, [0, 0x11]);
});

test.serial("commands keep within the client's Receive Maximum, and carry type and identifier", async (t) => {
  const device = await connect5(t, { properties: { receiveMaximum: 1 } });
  await device.subscribe('c///q/#', 1, { subscriptionIdentifier: 42 });
  const command = await commander(t);
  const outcomes = [command('first', 'x', { content_type: 'text/plain' }), command('second')];
  const first = await device.next();
  t.like(first, { topic: 'c///q//first', properties: { contentType: 'text/plain', subscriptionIdentifier: 42 } });
  t.like(await device.ping(), { cmd: 'pingresp' });
  device.send({ cmd: 'puback', messageId: first.messageId });
  const second = await device.next();
  device.send({ cmd: 'puback', messageId: second.messageId, reasonCode: 0x80 });
  t.deepEqual(
    (await Promise.all(outcomes)).map(({ kind }) => kind),
    ['accepted', 'rejected'],
  );
});

test.serial("a command above the client's maximum packet size is rejected, not sent", async (t) => {
  const device = await connect5(t, { properties: { maximumPacketSize: 100 } });
  await device.subscribe('c///q/#');
  t.like(await (await commander(t))('large', 'x'.repeat(100)), { kind: 'rejected' });
  t.like(await device.ping(), { cmd: 'pingresp' });
});

test.serial('a silent client and one that is taken over are told so', async (t) => {
  const silent = await connect5(t, { keepalive: 1 });
  const older = await connect5(t, { clientId: 'same' });
  await connect5(t, { clientId: 'same' });
  t.like(await older.next(), { cmd: 'disconnect', reasonCode: 0x8e });
  t.like(await silent.next(), { cmd: 'disconnect', reasonCode: 0x8d });
});
