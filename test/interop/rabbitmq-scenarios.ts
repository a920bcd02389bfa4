// What holds for both versions of RabbitMQ.
import { connectBare } from '../support/bare-amqp.ts';
import { lonelyDevice } from '../support/broker-profiles.ts';
import { brokerScenarios, terminus } from '../support/broker-scenarios.ts';
import { runMooring } from '../support/run-mooring.ts';
import { until } from '../support/until.ts';
import { startRabbitMq } from './peers/rabbitmq.ts';

/** `ownScenarios({site, adapter, broker, check})` adds those of one version. */
export async function rabbitMqScenarios(test, version, durableQueues, ownScenarios) {
  const broker = await startRabbitMq({
    version,
    durableQueues: ['telemetry/declared', 'event/declared', ...durableQueues],
    quorumQueues: ['event/quorum', 'command/quorum'],
  });
  // Both versions declare a queue for an application that attaches in this form.
  const addressOf = (address) => terminus({ address: `/queue/${address.replaceAll('/', '%2F')}`, durable: 1 });
  await brokerScenarios(test, broker, {
    scheme: `rabbitmq${version}`,
    addressOf,
    ownScenarios(site, adapter) {
      const registry = ['--registry', `amqp://127.0.0.1:${site.registryPort}`];
      const check = (t, args, { env, login = `${broker.username}:${broker.password}`, path = '' } = {}) =>
        runMooring(
          t,
          ['check', '--network', `amqp://${login}@127.0.0.1:${broker.port}${path}`, ...registry, ...args],
          env,
        ).ended;
      sharedScenarios(test, { site, adapter, broker, check });
      ownScenarios({ site, adapter, broker, check });
    },
  });
}

function sharedScenarios(test, { site, adapter, broker, check }) {
  const { port, login } = site.network;
  const depthOf = async (queue, ...flags) => {
    const queues = JSON.parse(await broker.control('list_queues', '--formatter', 'json', ...flags));
    return queues.find(({ name }) => name === queue)?.messages;
  };

  test.serial("what has no queue gets no PUBACK, and the sessions that this ends are no neighbour's", async (t) => {
    const app = await site.tenant(t, { d: [], liar: [] });
    const neighbour = await app.subscriber(adapter, 'd');
    let sent = 0;
    let isBusy = true;
    const sending = (async () => {
      for (; isBusy; sent++) await Promise.all([neighbour.publish('t'), neighbour.publish('c///s/001aapp/200')]);
    })();
    for (let round = 0; round < 10; round++) {
      await t.throwsAsync(lonelyDevice(t, site, adapter, 'forbidden'), { message: /Connection refused/ });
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

  test.serial("check names a refused link, and its trial message is in no application's queue", async (t) => {
    const [forbidden, checked] = await Promise.all(['forbidden', 'checked'].map((id) => check(t, ['--tenant', id])));
    t.deepEqual([forbidden.code, checked.code], [1, 0]);
    t.regex(forbidden.stderr, /refuses telemetry\/forbidden: .*access to queue 'telemetry\/forbidden'/);
    t.regex(checked.stdout, /through control\/checked\/mooring-check +ok/);
    const queues = ['telemetry/checked', 'event/checked', 'control/checked/mooring-check'];
    t.deepEqual(await Promise.all(queues.map((queue) => depthOf(queue))), [0, 0, 0]);
  });

  test.serial('a virtual host is found without a scheme, and check fails for a user who may not write', async (t) => {
    await broker.control('add_vhost', 'iot');
    await broker.control('add_user', 'guarded', 'secret');
    await broker.control('set_permissions', '--vhost', 'iot', 'guarded', '.*', '^(?!amq.default)', '.*');
    const how = { login: 'guarded:secret', path: '/iot' };
    const refused = await check(t, ['--tenant', 'hosted'], how);
    t.is(refused.code, 1);
    t.regex(refused.stderr, /access to exchange 'amq.default' in vhost 'iot' refused/);
    await broker.control('set_permissions', '--vhost', 'iot', 'guarded', '.*', '.*', '.*');
    t.like(await check(t, ['--tenant', 'hosted'], how), { code: 0 });
    t.is(await depthOf('event/hosted', '--vhost', 'iot'), 0);
  });

  test.serial('a queue that is deleted is made again, or its messages fail', async (t) => {
    const busy = await lonelyDevice(t, site, adapter, 'deleted');
    const ofOperator = await lonelyDevice(t, site, adapter, 'declared');
    await Promise.all([busy.publish('t'), ofOperator.publish('t')]);
    await Promise.all(['deleted', 'declared'].map((id) => broker.control('delete_queue', `telemetry/${id}`)));
    const noticedAt = Date.now() + 5000;
    await until(async () => {
      await busy.publish('t');
      return Date.now() > noticedAt;
    });
    await busy.publish('t', 'last');
    const { received } = await (await connectBare(t, port, login)).receiver('/amq/queue/telemetry%2Fdeleted', {
      credit: 100_000,
    });
    await until(() => received.some(({ message }) => `${message.body.content}` === 'last'));
    await ofOperator.publish('t');
    t.deepEqual([busy.client.connected, ofOperator.client.connected], [true, false]);
  });

  test.serial('commands flow again after their queue was deleted', async (t) => {
    const app = await site.tenant(t, { d: [] });
    const device = await app.subscriber(adapter, 'd');
    await app.leave();
    await broker.control('delete_queue', `command/${app.id}`);
    const url = `amqp://${login.username}:${login.password}@127.0.0.1:${port}`;
    const command = ['command', 'd', 'set', 'again', '--one-way', '--timeout', '60', '--tenant', app.id];
    t.like(await runMooring(t, [...command, '--network', url]).ended, { code: 0 });
    t.like(await device.next(), { payload: 'again' });
  });
}
