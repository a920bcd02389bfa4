import test from 'ava';
import rhea from 'rhea';
import { forBroker } from '../../../src/amqp/broker-message.ts';

const convert = (message, ...how) => rhea.message.decode(Buffer.from(forBroker(rhea.message.encode(message), ...how)));
const bare = { message_id: 'a', application_properties: { device_id: 'd' }, body: 'x' };

for (const product of ['artemis', 'rabbitmq4']) {
  test(`${product}: a message becomes durable, and keeps the rest of its header`, (t) => {
    const header = { priority: 7, ttl: 5000, delivery_count: 2 };
    t.like(convert({ ...bare, ...header, durable: false }, product, true), { ...bare, ...header, durable: true });
    t.like(convert(bare, product, true), { ...bare, durable: true });
    t.falsy(convert(bare, product, false).durable);
  });
}

test('only RabbitMQ 4 loses the annotations that it refuses, and the others keep their values', (t) => {
  const kept = { 'x-opt-trace-context': { traceparent: '00' } };
  const message = { ...bare, message_annotations: { device_id: 'd', ...kept, resource: 'event/T/d' } };
  t.deepEqual(convert(message, 'rabbitmq4', true).message_annotations, kept);
  t.deepEqual(convert(message, 'rabbitmq3', true).message_annotations, message.message_annotations);
});
