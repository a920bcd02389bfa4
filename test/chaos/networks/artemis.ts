import { startArtemisPair } from '../../interop/peers/artemis.ts';
import { LOGIN, START_TIMEOUT_MS } from '../../interop/peers/broker-process.ts';
import { startProxy } from '../../support/tcp-proxy.ts';
import { until } from '../../support/until.ts';
import { BrokerApplication } from './broker-application.ts';

/** A primary and a backup, each behind a proxy. The adapter knows the second from `BACKUP_HOSTS`. */
export async function startArtemisNetwork(t, { ledger, tenants }) {
  const { nodes, stop } = await startArtemisPair();
  t.teardown(stop);
  const proxies = await Promise.all(nodes.map(({ port }) => startProxy(port)));
  for (const proxy of proxies) t.teardown(proxy.stop);
  const application = new BrokerApplication(nodes, tenants, ledger);
  t.teardown(() => application.close());
  const active = () => until(() => application.node, START_TIMEOUT_MS);
  await active();

  return {
    ...application.asNetwork(),
    proxies,
    active,
    settings: {
      HONO_MESSAGING_HOST: '127.0.0.1',
      HONO_MESSAGING_PORT: proxies[0].port,
      HONO_MESSAGING_BACKUP_HOSTS: `127.0.0.1:${proxies[1].port}`,
      HONO_MESSAGING_USERNAME: LOGIN.username,
      HONO_MESSAGING_PASSWORD: LOGIN.password,
    },
    stop: () => Promise.all(nodes.map((node) => node.kill())),
    async start() {
      await Promise.all(nodes.map((node) => node.start()));
      await active();
    },
    /** Resolves when the other broker has taken over, and the one that was stopped stands by. */
    async failOver(signal) {
      const former = await active();
      await former.kill(signal);
      await until(() => application.node && application.node !== former, START_TIMEOUT_MS);
      await former.start();
    },
  };
}
