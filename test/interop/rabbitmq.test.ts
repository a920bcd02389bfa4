import test from 'ava';
import { connectApplication } from '../support/application.ts';
import { connectBare } from '../support/bare-amqp.ts';
import { lonelyDevice } from '../support/broker-profiles.ts';
import { brokerScenarios, terminus } from '../support/broker-scenarios.ts';
import { runMooring } from '../support/run-mooring.ts';
import { until } from '../support/until.ts';
import { startRabbitMq } from './peers/rabbitmq.ts';

/** What installations have used in place of the scheme. */
const RULES = {
  HONO_MESSAGING_ADDRESS_REWRITE_RULE: String.raw`(\w+)/(.+) /amq/queue/$1~$2`,
  HONO_COMMAND_ADDRESS_REWRITE_RULE: String.raw`(\w+)/([\w.:-]+)(?:/([\w.:-]+))?(?:/([\w.:-]+))?|[\s\S]* /queue/$1~$2~$3~$4`,
};

function addressByRules(address) {
  const [endpoint, tenantId, id = ''] = address.split('/');
  const isStored = endpoint === 'telemetry' || endpoint === 'event';
  return isStored ? `/amq/queue/${endpoint}~${tenantId}` : `/queue/${endpoint}~${tenantId}~${id}~`;
}

function ownScenarios(site, adapter) {
  const { port, login } = site.network;
  const url = `amqp://${login.username}:${login.password}@127.0.0.1:${port}`;
  const check = (t, args, env) =>
    runMooring(t, ['check', '--network', url, '--registry', `amqp://127.0.0.1:${site.registryPort}`, ...args], env)
      .ended;

  test.serial("what has no queue gets no PUBACK, and the sessions that this ends are no neighbour's", async (t) => {
    const app = await site.tenant(t, { d: [], liar: [] });
    const neighbour = await app.subscriber(adapter, 'd');
    let sent = 0;
    let isBusy = true;
    const sending = (async () => {
      for (; isBusy; sent++) await Promise.all([neighbour.publish('t'), neighbour.publish('c///s/001aapp/200')]);
    })();
    for (let round = 0; round < 10; round++) {
      await t.throwsAsync(lonelyDevice(t, site, adapter, 'forbidden'), { message: /Not authorized/ });
      const liar = await app.connect(adapter, 'liar');
      await liar.publish(`c///s/001ainvented~é${round}/200`);
      t.false(liar.client.connected);
    }
    isBusy = false;
    await sending;
    await until(() => app.telemetry().length === sent);
    await app.command('d');
    t.like(await neighbour.next(), { payload: 'on' });
    t.deepEqual(
      adapter.log.filter(({ msg }) => msg === 'peer lost' || msg === 'session lost'),
      [],
    );
    t.true(adapter.log.some(({ msg }) => /queue is deleted or expires/.test(msg)));
  });

  test.serial("the operator's own queues are used as they are", async (t) => {
    const amqp = await connectBare(t, port, login);
    for (const tenantId of ['declared', 'quorum']) {
      const device = await lonelyDevice(t, site, adapter, tenantId);
      await device.publish('e', tenantId);
      const { received } = await amqp.receiver(`/amq/queue/event%2F${tenantId}`);
      t.is(`${(await until(() => received[0])).message.body.content}`, tenantId);
      // Of the two, only the second has a queue for commands.
      t.is(await device.subscribe('c///q/#', 1), tenantId === 'quorum' ? 1 : 0x80);
    }
  });

  test.serial("check fails with the address and the broker's reason", async (t) => {
    const [forbidden, withoutScheme, undeclared] = await Promise.all([
      check(t, ['--broker', 'rabbitmq3', '--tenant', 'forbidden']),
      check(t, []),
      check(t, ['--tenant', 'undeclared'], RULES),
    ]);
    t.deepEqual([forbidden.code, withoutScheme.code, undeclared.code], [1, 1, 1]);
    t.regex(forbidden.stderr, /refuses telemetry\/forbidden: .*\/queue\/telemetry%2Fforbidden.*ACCESS_REFUSED/);
    t.regex(withoutScheme.stdout, /Use --broker rabbitmq3/);
    t.regex(undeclared.stderr, /amq\/queue\/telemetry~undeclared seems not to exist/);
  });

  test.serial('rewrite rules work in place of the scheme', async (t) => {
    const own = await site.adapter({ ...RULES, MOORING_BROKER: undefined }, t);
    const device = await lonelyDevice(t, site, own, 'ruled');
    const app = await connectApplication(t, { port, login, addressOf: addressByRules }, 'ruled');
    t.is(await device.subscribe('c///q/#', 1), 1);
    await device.publish('t');
    await app.request('d', 'abc');
    await device.next();
    await device.publish('c///s/003abcapp/200');
    t.like(await app.response('abc'), { application_properties: { status: 200 } });
    await until(() => app.telemetry()[0]);
  });
}

const broker = await startRabbitMq({
  durableQueues: ['telemetry/declared', 'event/declared', 'telemetry~ruled', 'event~ruled'],
  quorumQueues: ['event/quorum', 'command/quorum'],
});
const addressOf = (address) => terminus({ address: `/queue/${address.replaceAll('/', '%2F')}`, durable: 1 });
await brokerScenarios(test, broker, { scheme: 'rabbitmq3', addressOf, ownScenarios });
