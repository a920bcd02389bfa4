import test from 'ava';
import { fileScope } from '../support/adapter.ts';
import { sharedFakeSite } from '../support/fake-site.ts';
import { tenantWithLogin } from '../support/login-kinds.ts';
import { serverKey } from '../support/logins.ts';

const keys = fileScope();
const site = sharedFakeSite(test, serverKey(keys, 'HONO_MQTT').settings);
test.after.always(keys.close);
const TOKEN = 'c2VjcmV0LXRva2Vu';

for (const login of ['password', 'token', 'certificate']) {
  test(`the log keeps the auth-id of a ${login} apart from the device id`, async (t) => {
    const { tenant, authId, good, bad, reason, deviceOfRefusal } = await tenantWithLogin(site.registry, login);
    for (const [fields, how] of [bad, good]) await (await site.open(t, how)).logIn(tenant.id, 'p1', fields);
    const logged = (msg) => site.adapter.logged({ tenantId: tenant.id, msg });
    t.like(await logged('connection refused'), { reason, authId, deviceId: deviceOfRefusal });
    t.like(await logged('device connected'), { authId, deviceId: 'pump' });
  });
}

test('an auth-id or a tenant that the registry does not know names no device', async (t) => {
  const { id } = site.tenant();
  await (await site.open(t)).logIn(id, 'stranger');
  await (await site.open(t)).logIn('nowhere', 'lost');
  t.like(await site.adapter.logged({ authId: 'stranger' }), { tenantId: id, deviceId: undefined });
  t.like(await site.adapter.logged({ authId: 'lost' }), { reason: 'tenant-unknown', deviceId: undefined });
});

test('a password in the username is not logged, and a name that the registry knows is', async (t) => {
  const { id } = site.tenant({}, { 'urn:pump': {} });
  const usernames = [
    [`a@${id}:hush`, { detail: `no tenant has the tenant-id "${id}:***"` }],
    [`b@${id} hush`, { detail: `no tenant has the tenant-id "${id} ***"` }],
    [`c:hush@${id}`, { authId: 'c:***' }],
    ['d/hush@nowhere', { authId: 'd/***' }],
    [`${btoa('e:hush-hush')}@${id}`, { authId: '***' }],
    [`00:1b:44:11:3a:b7@${id}`, { authId: '00:1b:44:11:3a:b7' }],
    [`urn:pump@${id}`, { authId: 'urn:pump' }],
  ];
  for (const [username, logged] of usernames) {
    await (await site.open(t)).logIn(id, 'x', { username, password: Buffer.from('wrong') });
    t.truthy(await site.adapter.logged(logged));
  }
  t.notRegex(JSON.stringify(site.adapter.log) + (await (await site.adapter.get('/status.json')).text()), /hush/);
});

const PUBLISHES = [
  ['an unknown endpoint', { topic: 'sensors/1' }, 'sensors/1'],
  ['QoS 2', { topic: 'telemetry', qos: 2 }, 'telemetry'],
  ['a wildcard', { topic: 'telemetry/#' }, 'telemetry/#'],
  ['a large payload', { topic: 'event', payload: 'x'.repeat(3000) }, 'event'],
  ['a line separator', { topic: 'a\u2028b' }, 'a\u2028b'],
  ['a long topic', { topic: 'y'.repeat(1000) }, `${'y'.repeat(256)}…`],
  ['a token', { topic: `x/?on-error=ignore&token=${TOKEN}` }, 'x/?on-error=ignore&token=***'],
  ['a token without a name', { topic: `x/?${TOKEN}==;${TOKEN}` }, 'x/?***;***'],
  ['a token in a bag without its slash', { topic: `telemetry?sig=${TOKEN}` }, 'telemetry?sig=***'],
];
for (const version of [4, 5]) {
  for (const [title, fields, topic] of PUBLISHES) {
    test(`the log names the topic of an MQTT ${version} PUBLISH with ${title}`, async (t) => {
      const tenant = site.tenant();
      const device = await tenant.connect(t, 'd', {}, { version });
      device.send(device.packet(fields.topic, fields.payload, fields));
      const line = await site.adapter.logged({ tenantId: tenant.id, topic });
      t.like(line, { deviceId: 'd', authId: 'd' });
      t.false(JSON.stringify(site.adapter.log).includes(TOKEN));
    });
  }
}

test('the log names a refused filter, and a message that the network has rejected', async (t) => {
  const tenant = site.tenant();
  tenant.event.outcome = 'rejected';
  const device = await tenant.connect(t);
  await device.ask({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic: `news/?key=${TOKEN}`, qos: 0 }] });
  await device.publish('e');
  const logged = (msg) => site.adapter.logged({ tenantId: tenant.id, msg });
  t.like(await logged('request refused'), { reason: 'invalid-filter', topic: 'news/?key=***' });
  t.like(await logged('connection closed'), { reason: 'message-rejected', topic: 'e' });
});
