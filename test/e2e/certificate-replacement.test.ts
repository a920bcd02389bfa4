import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { newcomer } from '../support/bundled-commands.ts';
import { managementClient } from '../support/bundled-registry.ts';
import { connectDevice } from '../support/device.ts';
import { connackOf } from '../support/logins.ts';
import { issue } from '../support/pki.ts';
import { until } from '../support/until.ts';

const DAY_MS = 86_400_000;
const PATH = '/v1/credentials/acme/pump';
const presenting = ({ key, cert }) => ({ protocol: 'mqtts', rejectUnauthorized: false, key, cert });

function site(t) {
  const { home, run, serve } = newcomer(t);
  function file(text) {
    writeFileSync(join(home, 'cert.pem'), text);
    return join(home, 'cert.pem');
  }
  return { run, serve, file };
}

const WAYS = {
  'device set --cert': ({ run, file }, { cert }) =>
    run('device', 'set', 'pump', '--tenant', 'acme', '--cert', file(cert)),
  'the management API': ({ http }, { der }) => http('PUT', PATH, [{ type: 'x509-cert', cert: der.toString('base64') }]),
};

for (const [way, register] of Object.entries(WAYS)) {
  test.serial(`a certificate given by ${way} shuts out older ones, and lets later ones in`, async (t) => {
    const { run, serve, file } = site(t);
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

for (const [way, register] of Object.entries(WAYS)) {
  test.serial(`a certificate given by ${way} shuts out one that starts at the same time, or later`, async (t) => {
    const { run, serve, file } = site(t);
    const issuer = issue('ca', { ca: true });
    const midnight = new Date().setUTCHours(0, 0, 0, 0) - DAY_MS;
    const [stolen, twin, backdated, renewed] = [0, 0, -DAY_MS, 1000].map((offset) =>
      issue('pump', { issuer, days: [new Date(midnight + offset), 30] }),
    );
    await run('tenant', 'add', 'acme', '--ca', file(issuer.cert));
    await run('device', 'add', 'pump', '--tenant', 'acme', '--cert', file(stolen.cert));
    const { ports } = await serve('sandbox');
    const http = managementClient(ports.http);
    const connacks = () =>
      Promise.all(
        [stolen, twin, backdated, renewed].map((one) =>
          connackOf(t, ports.mqtts, undefined, undefined, presenting(one)),
        ),
      );
    for (const [replaced, current, expected] of [
      [stolen, twin, [4, 0, 4, 0]],
      [twin, backdated, [4, 4, 0, 0]],
    ]) {
      const thief = await connectDevice(t, ports.mqtts, undefined, undefined, presenting(replaced));
      await register({ run, file, http }, current);
      await until(() => !thief.client.connected);
      t.deepEqual(await connacks(), expected);
    }
  });
}
