import { X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { fileScope } from '../support/adapter.ts';
import { sharedFakeSite, startFakeSite } from '../support/fake-site.ts';
import { allPorts } from '../support/logins.ts';
import { issue } from '../support/pki.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';

const scope = fileScope();
const shared = sharedFakeSite(test, allPorts(scope));
test.after.always(scope.close);
const SECONDS = 1 / 86_400;
let authorities = 0;

/** A tenant that trusts a root, and the TLS options of its device `CN=d`, whose certificate an intermediate issued. */
function certifiedDevice(site, { root = issue(`root${++authorities}`, { ca: true }), leaf = {}, between = {} } = {}) {
  const issuer = new X509Certificate(root.cert).subject;
  const trusted = { 'subject-dn': issuer, 'public-key': root.publicKey, algorithm: 'EC' };
  const tenant = site.tenant({ 'trusted-ca': [trusted] }, { 'CN=d': {}, p: {} });
  const intermediate = issue(`below ${issuer}`, { issuer: root, ca: true, ...between });
  const { key, cert } = issue('d', { issuer: intermediate, ...leaf });
  return {
    tenant: Object.assign(tenant, { issuer, cacheControl: 'no-cache' }),
    tls: { key, cert: cert + intermediate.cert },
  };
}

/** Connects, and stays. The result has the CONNACK's code, and the session for the next time. */
async function visit(t, site, tls, { scheme = 'mqtts', login } = {}) {
  const device = await site.open(t, { scheme, tls });
  const [resumed, ticket] = [device.socket.tls.isSessionReused(), device.socket.tls.getTLSTicket()];
  device.send({ cmd: 'connect', clientId: 'c', ...login });
  const { returnCode } = await device.next();
  return { device, returnCode, resumed, ticket, session: device.socket.tls.latestSession };
}

for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
  for (const scheme of ['mqtts', 'wss']) {
    test.serial(
      `${scheme}, ${maxVersion}: every shard resumes a session as the device that its chain proved`,
      async (t) => {
        const { tenant, tls } = certifiedDevice(shared);
        const login = { username: `p@${tenant.id}`, password: 'secret' };
        const { session, resumed } = await visit(t, shared, { ...tls, maxVersion }, { scheme, login });
        t.false(resumed);
        // Each stays, so that the next goes to the other shard.
        for (let count = 0; count < 4; count++) {
          const again = await visit(t, shared, { session, maxVersion }, { scheme, login });
          t.like(again, { resumed: true, returnCode: 0 });
          await again.device.publish('t');
        }
        t.deepEqual(
          tenant.telemetry.messages.map((message) => message.application_properties.device_id),
          Array(4).fill('CN=d'),
        );
        t.is(
          new Set(shared.adapter.log.filter(({ tenantId }) => tenantId === tenant.id).map(({ actor }) => actor)).size,
          2,
        );
      },
    );
  }

  test(`${maxVersion}: a resumed client needs its password again`, async (t) => {
    const username = `d@${shared.tenant().id}`;
    const { session } = await visit(t, shared, { maxVersion }, { login: { username, password: 'secret' } });
    for (const [login, returnCode] of [
      [{ username, password: 'secret' }, 0],
      [{ username, password: 'wrong' }, 4],
      [{}, 4],
    ]) {
      t.like(await visit(t, shared, { session, maxVersion }, { login }), { resumed: true, returnCode });
    }
  });

  const WITHDRAWALS = [
    ['its CA is removed', {}, (tenant) => tenant.record['trusted-ca'].pop()],
    ['its credentials are deleted', {}, (tenant) => Object.assign(tenant.credentials, { 'CN=d': null })],
    ['its certificate has expired', { leaf: { days: [-1, 4 * SECONDS] } }],
    ['its intermediate has expired', { between: { days: [-1, 4 * SECONDS] } }],
  ];
  for (const [title, options, withdraw] of WITHDRAWALS) {
    test(`${maxVersion}: a resumed client is refused once ${title}`, async (t) => {
      const { tenant, tls } = certifiedDevice(shared, options);
      const expiresAt = Date.now() + 4000;
      const { session, returnCode } = await visit(t, shared, { ...tls, maxVersion });
      t.is(returnCode, 0);
      await (withdraw ? withdraw(tenant) : until(() => Date.now() > expiresAt));
      t.not((await visit(t, shared, { session, maxVersion })).returnCode, 0);
    });
  }
}

test('a trust store screens a resumed client too, even one that logs in by password', async (t) => {
  const [root, path] = [issue('stored', { ca: true }), join(scratchDirectory(t), 'trusted.pem')];
  writeFileSync(path, root.cert);
  const site = await startFakeSite(t, { ...allPorts(t), HONO_MQTT_TRUST_STORE_PATH: path });
  const { tenant, tls } = certifiedDevice(site, { root, between: { days: [-1, 4 * SECONDS] } });
  const [expiresAt, login] = [Date.now() + 4000, { username: `p@${tenant.id}`, password: 'secret' }];
  const { session } = await visit(t, site, tls, { login });
  t.like(await visit(t, site, { session }, { login }), { resumed: true, returnCode: 0 });
  await until(() => Date.now() > expiresAt);
  await site.endsWith(t, 'tls-handshake-failed', () => visit(t, site, { session }, { login }));
});

test('a client whose chain is unknown when it is refused gets a full handshake next', async (t) => {
  const site = await startFakeSite(t, allPorts(t));
  const { key, cert } = issue('d', { issuer: issue('unknown', { ca: true }) });
  const { session } = await visit(t, site, { key, cert });
  t.like(await visit(t, site, { key, cert, session }), { resumed: true, returnCode: 4 });
  for (let count = 0; count < 2; count++) t.false((await visit(t, site, { key, cert, session })).resumed);
});

test('the key is replaced, and a ticket of the new one serves again', async (t) => {
  const site = await startFakeSite(t, { ...allPorts(t), MOORING_TLS_TICKET_LIFETIME: '2s' });
  const tls = { maxVersion: 'TLSv1.2' };
  // A ticket of TLS 1.2 begins with the name of its key.
  const keyOf = ({ ticket }) => ticket.toString('hex', 0, 16);
  const first = await visit(t, site, tls);
  await until(async () => keyOf(await visit(t, site, tls)) !== keyOf(first));
  t.false((await visit(t, site, { ...tls, session: first.session })).resumed);
  await until(async () => (await visit(t, site, { ...tls, session: (await visit(t, site, tls)).session })).resumed);
});

test('a lifetime of 0 resumes nothing', async (t) => {
  const site = await startFakeSite(t, { ...allPorts(t), MOORING_TLS_TICKET_LIFETIME: 0 });
  for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
    const { session } = await visit(t, site, { maxVersion });
    t.false((await visit(t, site, { session, maxVersion })).resumed);
  }
});
