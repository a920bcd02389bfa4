import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { getCACertificates } from 'node:tls';
import test from 'ava';
import { createTrustingServer } from '../../src/actors/shard/transport/trust-store.ts';
import { startFakeSite } from '../support/fake-site.ts';
import { serverKey } from '../support/logins.ts';
import { issue } from '../support/pki.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';

const authorities = (count) =>
  Array.from({ length: count }, (_, at) => issue([{ O: 'o'.repeat(60) }, { CN: `${at}`.padEnd(50) }], { ca: true }));

for (const count of [3, 151, 601]) {
  test(`a trust store of ${count} CAs screens clients, in a short handshake`, async (t) => {
    const issuing = issue('issuing', { ca: true, issuer: issue('absent root', { ca: true }) });
    const stored = [...authorities(count - 1), issuing];
    const path = join(scratchDirectory(t), 'trusted.pem');
    writeFileSync(path, stored.map(({ cert }) => cert).join(''));
    const site = await startFakeSite(t, { ...serverKey(t, 'HONO_MQTT').settings, HONO_MQTT_TRUST_STORE_PATH: path });
    const { connect } = site.tenant();

    for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
      const presenting = ({ key, cert } = {}) =>
        connect(t, 'd', {}, { scheme: 'mqtts', tls: { key, cert, maxVersion } });
      for (const issuer of [stored[0], issuing]) await presenting(issue('d', { issuer }));
      for (const options of [
        { issuer: issue('issuing', { ca: true }) },
        { issuer: issuing, purposes: ['serverAuth'] },
      ]) {
        await t.throwsAsync(presenting(issue('d', options)));
      }
      const { socket } = await presenting();
      t.true(socket.tcp.bytesRead < 4096);
    }
    t.regex((await site.adapter.logged({ reason: 'tls-handshake-failed', subject: 'CN=d' })).address, /^127/);
  });
}

test("a large trust store does not become the trust of the adapter's own connections", (t) => {
  const fingerprints = () => new Set(getCACertificates().map((pem) => pem.replace(/\s/g, '')));
  const before = fingerprints();
  createTrustingServer(
    {},
    authorities(50).map(({ cert }) => cert),
  );
  t.deepEqual([...fingerprints()].sort(), [...before].sort());
});
