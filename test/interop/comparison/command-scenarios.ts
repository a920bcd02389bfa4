import rhea from 'rhea';
import { data } from './scenario-run.ts';

const FILTER = 'command///req/#';
const REPLY_TO = 'command_response/$T/app';

const each = (values, scenarioOf) => Object.fromEntries(values.map(scenarioOf));

/** Resolves to the client once its subscription has been announced, or has been refused. */
async function subscriber(run, deviceId, filter = FILTER, qos = 1) {
  const client = await run.connect(deviceId);
  const before = run.messageCount();
  const suback = await client.subscribe(filter, qos);
  const isGranted = suback?.granted?.some((code) => code < 0x80);
  if (isGranted) await run.messages(before + 1);
  return { ...client, isGranted };
}

/** Subscribes, takes a request, answers it and unsubscribes. */
export const roundTrip = (clientId, filter, deviceId, responseLevels, more) => ({
  ...more,
  async play(run) {
    const client = await subscriber(run, clientId, filter);
    if (!client.isGranted) return client.ping();
    const requestId = await run.command(deviceId, { reply_to: REPLY_TO }, client);
    if (requestId) await client.publish(`command/${responseLevels}/res/${requestId}/200`);
    const before = run.messageCount();
    await client.unsubscribe(filter);
    return run.messages(before + 1);
  },
});

const sending = (fields, more) => ({
  async play(run) {
    const client = await subscriber(run, 'd', FILTER, more?.qos);
    const requestId = await run.command('d', fields, client, more);
    if (requestId) await client.publish(`c///s/${requestId}/200`);
  },
});

const responding = (topic, packet, answer) => ({
  tenant: { defaults: { 'content-type': 'a/b', site: 'north', ttl: 5 } },
  async play(run) {
    Object.assign(run.at(REPLY_TO), answer);
    await (await run.connect('gw')).publish(topic, packet);
  },
});

const ending = (end) => ({
  tenant: { defaults: { 'content-type': 'a/b', site: 'north', ttl: 5 } },
  async play(run) {
    await subscriber(run, 'gw');
    await end(await subscriber(run, 'd'));
    await run.messages(3);
    await run.command('d');
  },
});

/** `handler` is subscribed at another instance. That has the tenant's id, so its messages count as the tenant's. */
const forwarding = (handler, answer, header) => ({
  async play(run) {
    await subscriber(run, 'd');
    run.instances.set(handler, run.tenant.id);
    Object.assign(run.at('command_internal/$T'), answer);
    await run.command('child', {
      ...header,
      ...{ reply_to: REPLY_TO, correlation_id: 'c', content_type: 'a/b', group_id: 'g' },
      message_annotations: { 'x-opt-a': rhea.types.wrap_short(1) },
      application_properties: { a: rhea.types.wrap_long(1), b: rhea.types.wrap_symbol('b') },
    });
  },
});

const forwarded = (deviceId, fields) => ({
  async play(run) {
    await run.command(deviceId, fields, await subscriber(run, 'gw', 'command//+/req/#'), { isForwarded: true });
  },
});

const COMMANDS_SENT = {
  'a one-way command': {},
  'a one-way command without an id': { message_id: undefined },
  'a request with a correlation id': { reply_to: REPLY_TO, correlation_id: 'order-000042' },
  'a request whose reply id starts with the device': { reply_to: 'command_response/$T/d/app' },
  'a request whose reply id is the device': { reply_to: 'command_response/$T/d' },
  'a request whose reply id has a slash': { reply_to: 'command_response/$T/a/b' },
  'a request without an id': { reply_to: REPLY_TO, message_id: undefined },
  'a request without a reply id': { reply_to: 'command_response/$T' },
  "a request for another tenant's reply": { reply_to: 'command_response/other/app' },
  'a request for a reply on control': { reply_to: 'control/$T/d/app' },
  'a command with a numeric id': { message_id: 7 },
  'a command without a name': { subject: undefined },
  'a command with a slash in its name': { subject: 'a/b' },
  'a command with a wildcard in its name': { subject: 'a+b' },
  'a command without an address': { to: undefined },
  'a command without a device': { to: 'command/$T' },
  'a command for another tenant': { to: 'command/other/d' },
  'a command for an unknown device': { to: 'command/$T/unknown' },
  'a command for a device that is offline': { to: 'command/$T/stranger' },
  'a command without a name for a device that is offline': { to: 'command/$T/stranger', subject: undefined },
  'a command with a string': { body: 'ön' },
  'a command with a binary value': { body: Buffer.from('on') },
  'a command with a number': { body: rhea.types.wrap_int(5) },
  'a command with empty data': { body: data('') },
  'a command with null': { body: undefined },
  'a command with properties': { content_type: 'a/b', application_properties: { a: 1, via: 'gw' } },
};

export const COMMANDS = {
  ...each(
    [
      FILTER,
      'c///q/#',
      'c///req/#',
      'command/+/+/req/#',
      'command/$T/d/req/#',
      'command//d/req/#',
      'command/$T//req/#',
    ],
    (filter) => [`a device on ${filter}`, roundTrip('d', filter, 'd', '/')],
  ),
  ...each(['command//+/req/#', 'command/+/+/req/#', 'command/$T/+/req/#', 'command//child/req/#', FILTER], (filter) => [
    `a gateway on ${filter}`,
    roundTrip('gw', filter, 'child', '/child'),
  ]),
  "a gateway's own command": roundTrip('gw', 'command//+/req/#', 'gw', '/'),
  'a device that has a gateway subscribes itself': roundTrip('child', FILTER, 'child', '/'),
  "a command for a device that is not the gateway's": roundTrip('gw', 'command//+/req/#', 'stranger', '/stranger'),
  ...each(
    [
      '#',
      't',
      'command/#',
      'command///res/#',
      'command///req/+',
      'control/+/+/req/#',
      'command/other/d/req/#',
      'command//stranger/req/#',
      'command///req/+/set',
      'error///#',
    ],
    (filter) => [
      `the filter ${filter}`,
      {
        async play(run) {
          const client = await run.connect('d');
          await client.subscribe(filter, 0);
          await client.ping();
          // Whatever the subscription has caused comes before this.
          await client.publish('t');
        },
      },
    ],
  ),
  'a subscription at QoS 2': { play: (run) => subscriber(run, 'd', FILTER, 2) },
  'good and bad filters in one packet': { play: (run) => subscriber(run, 'd', ['t', FILTER, 'e']) },
  'the same filter again': {
    async play(run) {
      const client = await subscriber(run, 'd');
      await client.subscribe(FILTER, 0);
      await run.command('d', {}, client);
    },
  },
  'a second connection subscribes': {
    async play(run) {
      await subscriber(run, 'd');
      await run.command('d', {}, await subscriber(run, 'd'));
    },
  },
  'UNSUBSCRIBE with another filter': {
    async play(run) {
      const client = await subscriber(run, 'd');
      await client.unsubscribe('c///q/#');
      await run.command('d', {}, client);
    },
  },
  'a subscriber disconnects': ending((client) => client.disconnect()),
  'a subscriber vanishes': ending((client) => client.vanish()),
  'a subscriber is closed for a fault': ending((client) => client.publish('nowhere')),
  'the Device Connection service fails': {
    async play(run) {
      run.failing.device_con = 503;
      await subscriber(run, 'd');
    },
  },

  ...each(Object.entries(COMMANDS_SENT), ([title, fields]) => [title, sending(fields)]),
  'a command for a device at another instance': forwarding('child'),
  'a durable command for another instance': forwarding('child', {}, { durable: true, ttl: 60_000, priority: 7 }),
  'a command for a gateway at another instance': forwarding('gw'),
  ...each([{ outcome: 'rejected' }, { outcome: 'released' }, { outcome: 'hold' }, { credit: 0 }], (answer) => [
    `a command for another instance meets ${answer.outcome ?? 'no credit'}`,
    forwarding('child', answer),
  ]),
  'a command from another instance': forwarded('gw', { reply_to: REPLY_TO }),
  'a command from another instance for a gateway': forwarded('child', { application_properties: { via: 'gw' } }),
  'a command from another instance that names no gateway': forwarded('child'),
  "a command from another instance for a device that is not the gateway's": forwarded('stranger', {
    application_properties: { via: 'gw' },
  }),
  'a command from another instance without a name': forwarded('gw', { subject: undefined }),
  'a command at QoS 0': sending({ reply_to: REPLY_TO }, { qos: 0 }),
  'a command that is not acknowledged': sending({ reply_to: REPLY_TO }, { acknowledge: false }),

  ...each(
    [
      ...['200', '299', '302', '404', '599', '600', '100', 'ok', '', '200/more', '200/?content-type=c%2Fd'].map(
        (status) => `command///res/003abcapp/${status}`,
      ),
      ...['c///s/003abcapp/200', 'c///x/003abcapp/200', 'c/$T/gw/s/003abcapp/200', 'c/other/gw/s/003abcapp/200'],
      ...['c//child/s/103abcapp/200', 'c//stranger/s/003abcapp/200', 'c/$T//s/003abcapp/200'],
      ...['c///s//200', 'c///s/x03abcapp/200', 'c///s/009abc/200', 'c///s/003abc/200'],
    ],
    (topic) => [`a response on ${topic}`, responding(topic)],
  ),
  ...each([{ qos: 0 }, { qos: 2 }, { payload: '' }, { retain: true }], (packet) => [
    `a response with ${JSON.stringify(packet)}`,
    responding('c///s/003abcapp/200', packet),
  ]),
  ...each([{ outcome: 'rejected' }, { outcome: 'released' }, { outcome: 'hold' }, { credit: 0 }], (answer) => [
    `a response meets ${answer.outcome ?? 'no credit'}`,
    responding('c///s/003abcapp/200', {}, answer),
  ]),
};
