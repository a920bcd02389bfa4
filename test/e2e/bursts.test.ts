// Sockets that are accepted together cross to their shards together.
import test from 'ava';
import { connectRaw } from '../support/device.ts';
import { allPorts, startFakePeers } from '../support/logins.ts';
import { openSocket, SCHEMES } from '../support/sockets.ts';

const DEVICES = 40;

for (const scheme of SCHEMES) {
  test.serial(`${scheme}: connections that were reset in the backlog fail none of their burst`, async (t) => {
    const { registry, start } = await startFakePeers(t);
    const { ports, child, metric } = await start(allPorts(t));
    const { id } = registry.addTenant({ d: {} });
    const connacks = [];
    child.kill('SIGSTOP');
    for (let count = 0; count < DEVICES; count++) {
      const device = connectRaw(t, ports[scheme], 4, { scheme });
      connacks.push(device.then((socket) => socket.logIn(id, 'd', { clientId: `client-${count}` })));
      (await openSocket(t, ports[scheme])).resetAndDestroy();
    }
    child.kill('SIGCONT');
    t.deepEqual(new Set((await Promise.all(connacks)).map(({ returnCode }) => returnCode)), new Set([0]));
    t.is(await metric('hono_connections_authenticated'), DEVICES);
  });
}
