import { LOGIN, START_TIMEOUT_MS } from '../../interop/peers/broker-process.ts';
import { startRabbitMq } from '../../interop/peers/rabbitmq.ts';
import { startProxy } from '../../support/tcp-proxy.ts';
import { until } from '../../support/until.ts';
import { BrokerApplication, queuesOf } from './broker-application.ts';

/** One RabbitMQ 4 behind a proxy. The application has declared its queues. */
export async function startRabbitMqNetwork(t, { ledger, tenants }) {
  const durableQueues = tenants.flatMap(({ id }) => [...queuesOf(id), `command/${id}`]);
  const broker = await startRabbitMq({ version: 4, durableQueues });
  t.teardown(broker.stop);
  const proxy = await startProxy(broker.port);
  t.teardown(proxy.stop);
  const addressOf = (queue) => `/queues/${encodeURIComponent(queue)}`;
  const application = new BrokerApplication([broker], tenants, ledger, addressOf);
  t.teardown(() => application.close());
  const active = () => until(() => application.node, START_TIMEOUT_MS);
  await active();

  return {
    ...application.asNetwork(),
    proxies: [proxy],
    active,
    settings: {
      HONO_MESSAGING_HOST: '127.0.0.1',
      HONO_MESSAGING_PORT: proxy.port,
      HONO_MESSAGING_USERNAME: LOGIN.username,
      HONO_MESSAGING_PASSWORD: LOGIN.password,
    },
    stop: (signal) => broker.kill(signal),
    async start() {
      await broker.start();
      await active();
    },
    async raiseAlarm() {
      await broker.control('set_vm_memory_high_watermark', '0.00001');
      return () => broker.control('set_vm_memory_high_watermark', '0.6');
    },
  };
}
