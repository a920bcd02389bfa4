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

  await tenant.command(['pump', 'on']);
  // As if its device had left while the command was on its way.
  const headers = {
    tenant_id: tenant.id,
    device_id: 'absent',
    subject: 'set',
    'orig-partition': '99',
    'orig-offset': '1',
  };
  await site.write(await site.internalTopicOf(adapter), { key: 'absent', value: 'on', headers });
  t.is(eventIn(await ofPump.seen('command delivered'), 'command arrived').fields.name, 'set');
  t.like(await ofAbsent.seen('command undelivered'), [{ failure: { reason: 'not-subscribed' } }]);
});
