import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import { startArtemisPair } from '../../interop/peers/artemis.ts';
import { LOGIN, START_TIMEOUT_MS } from '../../interop/peers/broker-process.ts';
import { peerSettings } from '../../support/adapter.ts';
import { startProxy } from '../../support/tcp-proxy.ts';
import { until } from '../../support/until.ts';
import { ArtemisApplication } from './artemis-application.ts';

/** A primary and a backup, each behind a proxy. The adapter knows the second from `BACKUP_HOSTS`. */
export async function startArtemisNetwork(t, { ledger, tenants, timeouts }) {
  const { nodes, intakePath, stop } = await startArtemisPair();
  t.teardown(stop);
  const proxies = await Promise.all(nodes.map(({ port }) => startProxy(port)));
  for (const proxy of proxies) t.teardown(proxy.stop);
  const application = new ArtemisApplication(nodes, tenants, ledger);
  t.teardown(() => application.close());
  const active = () => until(() => application.node, START_TIMEOUT_MS);
  await active();
  const login = { USERNAME: LOGIN.username, PASSWORD: LOGIN.password };
  const backup = { BACKUP_HOSTS: `127.0.0.1:${proxies[1].port}` };

  return {
    proxies,
    active,
    settings: {
      MOORING_BROKER: 'artemis',
      ...peerSettings('MESSAGING', proxies[0].port, { ...timeouts, ...login, ...backup }),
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
    isServed: () => application.node !== undefined,
    sendCommand: (device, command) => application.sendCommand(device, command),
    counts: () => [[...application.ttds.values()].filter((ttd) => ttd !== 0).length],
    async readBack() {
      await application.drain();
      const running = `${(await active()).pid}`;
      for await (const line of createInterface({ input: createReadStream(intakePath) })) {
        const [pid, address, payload] = line.split('\t');
        if (pid !== running) ledger.heldByStoppedBroker(address, payload);
      }
    },
  };
}
