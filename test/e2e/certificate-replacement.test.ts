import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { newcomer } from '../support/bundled-commands.ts';
import { managementClient } from '../support/bundled-registry.ts';
import { connectDevice } from '../support/device.ts';
import { connackOf } from '../support/logins.ts';
import { issue } from '../support/pki.ts';
import { until } from '../support/until.ts';

const PATH = '/v1/credentials/acme/pump';
const presenting = ({ key, cert }) => ({ protocol: 'mqtts', rejectUnauthorized: false, key, cert });

const WAYS = {
  'device set --cert': ({ run, file }, { cert }) =>
    run('device', 'set', 'pump', '--tenant', 'acme', '--cert', file(cert)),
  'the management API': ({ http }, { der }) => http('PUT', PATH, [{ type: 'x509-cert', cert: der.toString('base64') }]),
};

for (const [way, register] of Object.entries(WAYS)) {
  test.serial(`a certificate given by ${way} shuts out older ones, and lets later ones in`, async (t) => {
    const { home, run, serve } = newcomer(t);
    const file = (text) => {
      writeFileSync(join(home, 'cert.pem'), text);
      return join(home, 'cert.pem');
    };
    const issuer = issue('ca', { ca: true });
    const [stolen, current, renewed] = [-3, -2, -1].map((start) => issue('pump', { issuer, days: [start, 30] }));
    await run('tenant', 'add', 'acme', '--ca', file(issuer.cert), '--auto-provision');
    await run('device', 'add', 'pump', '--tenant', 'acme', '--cert', file(stolen.cert));
    const { ports } = await serve('sandbox');
    const http = managementClient(ports.http);
    const connacks = () =>
      Promise.all(
        [stolen, current, renewed].map((one) => connackOf(t, ports.mqtts, undefined, undefined, presenting(one))),
      );
    const thief = await connectDevice(t, ports.mqtts, undefined, undefined, presenting(stolen));

    await register({ run, file, http }, current);
    await until(() => !thief.client.connected);
    t.deepEqual(await connacks(), [4, 0, 0]);

    // A client of Hono's API sees no field of ours, and its edit loses nothing.
    const { body } = await http('GET', PATH);
    t.notRegex(JSON.stringify(body), /mooring/);
    const witness = await connectDevice(t, ports.mqtts, undefined, undefined, presenting(current));
    await http('PUT', PATH, [{ ...body[0], enabled: false }]);
    await until(() => !witness.client.connected);
    t.like(await http('PUT', PATH, body), { status: 204 });
    t.deepEqual(await connacks(), [4, 0, 0]);
  });
}
