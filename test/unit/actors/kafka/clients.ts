// Mooring's Kafka clients, pointed at scripted brokers.
import { ClientHealth } from '../../../../src/kafka/health.ts';
import { Producer } from '../../../../src/kafka/producer.ts';
import { readClientConfigs } from '../../../../src/kafka/properties.ts';
import { monotonicNow } from '../../../../src/util/clock.ts';

export function configOf({ brokers }, properties) {
  const servers = brokers.map(({ host, port }) => `${host}:${port}`).join();
  return readClientConfigs({ event: { 'bootstrap.servers': servers, ...properties } }).event;
}

export const healthOf = (config) => new ClientHealth('event', config, { info() {}, warn() {} }, () => {});
export const requestsOf = (broker, name) => broker.requests.filter(({ api }) => api === name);

export function startProducer(t, kafka, properties) {
  const config = configOf(kafka, properties);
  const producer = new Producer(config, healthOf(config));
  t.teardown(() => producer.close());
  /** Resolves to the failure, if there is one. */
  function send(text, { topic = 'a', ageMs = 0 } = {}) {
    const record = { key: 'k', value: Buffer.from(text), headers: [] };
    return new Promise((resolve) => producer.send(topic, record, monotonicNow() - ageMs, resolve));
  }
  return { producer, send };
}
