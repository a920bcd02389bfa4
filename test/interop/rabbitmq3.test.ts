import test from 'ava';
import { connectApplication } from '../support/application.ts';
import { lonelyDevice } from '../support/broker-profiles.ts';
import { until } from '../support/until.ts';
import { rabbitMqScenarios } from './rabbitmq-scenarios.ts';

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

await rabbitMqScenarios(test, 3, ['telemetry~ruled', 'event~ruled'], ({ site, broker, check }) => {
  const { port, login } = site.network;

  test.serial('without the scheme, check warns, and finds a queue that is missing', async (t) => {
    const [plain, undeclared] = await Promise.all([
      check(t, ['--broker', 'none']),
      check(t, ['--tenant', 'undeclared'], { env: RULES }),
    ]);
    t.deepEqual([plain.code, undeclared.code], [1, 1]);
    t.regex(plain.stdout, /is RabbitMQ 3, and its address scheme is off/);
    t.regex(undeclared.stderr, /amq\/queue\/telemetry~undeclared seems not to exist/);
  });

  test.serial('rewrite rules work in place of the scheme, and their deleted queues are noticed', async (t) => {
    const own = await site.adapter(RULES, t);
    const device = await lonelyDevice(t, site, own, 'ruled');
    const app = await connectApplication(t, { port, login, addressOf: addressByRules }, 'ruled');
    t.is(await device.subscribe('c///q/#', 1), 1);
    await device.publish('t');
    await app.request('d', 'abc');
    await device.next();
    await device.publish('c///s/003abcapp/200');
    t.like(await app.response('abc'), { application_properties: { status: 200 } });
    await until(() => app.telemetry()[0]);

    await app.leave();
    await broker.control('delete_queue', 'telemetry~ruled');
    await until(async () => {
      await device.publish('t');
      return !device.client.connected;
    });
    t.false(own.log.some(({ msg }) => msg === 'peer lost'));
  });
});
