import test from 'ava';
import { consoleOf, eventIn, titlesOf } from '../support/console.ts';
import { startKafkaSite } from '../support/kafka-site.ts';
import { startKafka } from './peers/kafka.ts';

test('with Kafka as the network, a trace names the topic and follows commands', async (t) => {
  const broker = await startKafka();
  t.teardown(() => broker.stop());
  const site = await startKafkaSite(t, broker);
  const adapter = await site.adapter(t);
  const tenant = site.tenant(t, { pump: {}, absent: {} });
  const pump = await tenant.connect(adapter, 'pump');
  await pump.subscribe('command///req/#', 1);
  const [ofPump, ofAbsent] = await Promise.all(
    ['pump', 'absent'].map((device) => consoleOf(adapter).trace(t, { device })),
  );

  await pump.publish('t', 'reading');
  const events = await ofPump.seen('sent PUBACK');
  const { network, address } = eventIn(events, 'downstream forwarded').fields;
  t.deepEqual([network, titlesOf(events).at(-2)], ['kafka', 'outcome accepted']);
  t.like(await site.records(address), [{ value: 'reading' }]);

  const common = { tenant_id: tenant.id, subject: 'set', 'orig-partition': '0' };
  const command = (key, offset) => ({
    key,
    value: 'on',
    headers: { ...common, device_id: key, 'orig-offset': offset },
  });
  await site.write(tenant.commandTopic(), command('pump', '1'), command('absent', '2'));
  t.is(eventIn(await ofPump.seen('command delivered'), 'command arrived').fields.name, 'set');
  t.like(await ofAbsent.seen('command undelivered'), [{ failure: { reason: 'not-subscribed' } }]);
});
