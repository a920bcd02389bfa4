import test from 'ava';
import { ACCEPTED, RELEASED } from '../support/application.ts';
import { instanceScenarios } from '../support/instance-scenarios.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

const site = await startSite();
const adapters = await Promise.all([0, 1, 2].map(() => site.adapter({ HONO_MESSAGING_FLOW_LATENCY: 10_000 })));
test.after.always(() => site.close());

test.serial("another instance's outcome and error are passed back, and the command is passed on whole", async (t) => {
  const app = await site.tenant(t, { d: [], remote: [] });
  await app.subscriber(adapters[0], 'd');
  const { received } = await app.receive(`control/${app.id}/remote`, { autoaccept: false });
  const answers = [
    [(delivery) => delivery.accept(), ACCEPTED],
    [(delivery) => delivery.release(), RELEASED],
    [(delivery) => delivery.reject({ condition: 'x:y' }), { kind: 'rejected', condition: 'x:y' }],
  ];
  for (const [index, [answer, expected]] of answers.entries()) {
    const fields = { body: 'on', durable: true, application_properties: { a: 'b' }, message_annotations: { c: 'd' } };
    const outcome = app.request('remote', `id${index}`, fields);
    const { message, delivery } = await until(() => received[index]);
    const reply_to = `command_response/${app.id}/app`;
    t.like(message, { ...fields, to: `command/${app.id}/remote`, message_id: `id${index}`, reply_to });
    answer(delivery);
    t.deepEqual(await outcome, expected);
  }
});

test.serial('a takeover notice is a command that Hono rejects, and its rejection does no harm', async (t) => {
  const app = await site.tenant(t, { d: [] });
  const { link, received } = await app.receive(`control/${app.id}/d`, { autoaccept: false });
  link.on('message', ({ delivery }) => delivery.reject({ condition: 'hono:bad-request' }));
  await app.subscriber(adapters[0], 'd');
  t.deepEqual(await app.announced('d'), [-1]);
  t.true(received.length > 0);
  for (const { message } of received) t.deepEqual([message.to, message.subject], [undefined, undefined]);
});

test.serial('without a Device Connection service the last gateway is kept in the process', async (t) => {
  const app = await site.tenant(t, { gw: [], gw2: [], edge: ['gw', 'gw2'] });
  const alone = await site.adapter(site.without('DEVICECONNECTION'), t);
  for (const gatewayId of ['gw2', 'gw']) {
    const gateway = await app.subscriber(alone, gatewayId, 'c//+/q/#');
    await gateway.publish('t//edge');
    t.deepEqual(await app.command('edge'), ACCEPTED);
    t.is(gateway.received.length, 1);
  }
});

instanceScenarios(test, site, adapters);
