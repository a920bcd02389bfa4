// Connections that have waited in the listen backlog together.
import test from 'ava';
import { fileScope } from '../support/adapter.ts';
import { connectRaw } from '../support/device.ts';
import { allPorts, startFakePeers } from '../support/logins.ts';
import { openSocket, SCHEMES } from '../support/sockets.ts';

const DEVICES = 40;

const scope = fileScope();
const { registry, start } = await startFakePeers(scope);
const { ports, child, metric } = await start(allPorts(scope));
test.after.always(scope.close);

for (const scheme of SCHEMES) {
  test.serial(`${scheme}: connections that were reset in the backlog fail none of their burst`, async (t) => {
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
    t.is(await metric('hono_connections_authenticated', { tenant: id }), DEVICES);
  });
}
