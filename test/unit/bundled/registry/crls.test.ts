// What the registry takes for a CRL, and what it tells adapters.
import { truncateSync } from 'node:fs';
import test from 'ava';
import { validatePath } from '../../../../src/actors/registry/auth/certificate-path.ts';
import { CRLS, FIND_REVOKED } from '../../../../src/mailboxes/crls.ts';
import { registryInProcess } from '../../../support/bundled-registry.ts';
import { crlOf, pemOf } from '../../../support/crl.ts';
import { der, extension, issue } from '../../../support/pki.ts';
import { commandsInProcess } from '../../../support/registry-commands.ts';

const [ca, second] = [issue('ca', { ca: true }), issue('second', { ca: true })];
const [a, b, c] = [ca, ca, second].map((issuer) => issue('device', { issuer }));
const anchors = [
  { subjectDn: 'CN=ca', publicKey: ca.publicKey },
  { subjectDn: 'CN=second', publicKey: second.publicKey },
];
const idOf = (leaf) => validatePath({ chain: [leaf.der], anchors, now: Date.now() }).certificateIds[0];
const point = (...fields) => extension('2.5.29.28', true, der(0x30, ...fields));
const located = (url) => point(der(0xa0, der(0xa0, der(0x86, url))));

async function site(t) {
  const { api, flags, store } = await registryInProcess(t);
  const { run, file, path } = commandsInProcess(t, flags);
  const cas = file('cas.pem', ca.cert + second.cert);
  await run('tenant add acme --ca', cas);
  const [getTenant, acme, other] = await Promise.all(
    ['tenant', 'credentials/acme', 'credentials/other'].map((name) => api(name)),
  );
  /** Which of the three certificates are revoked. */
  async function revoked(call = acme) {
    const { body } = await call(FIND_REVOKED, {}, { certificates: [a, b, c].map(idOf) });
    return [a, b, c].map((leaf) => body.revoked.includes(idOf(leaf)));
  }
  return {
    ...{ run, file, path, cas, store, acme, other, revoked },
    give: (content, ...more) => run('tenant set acme --crl', file('list.crl', content), ...more),
    tenant: async () => (await getTenant('get', {}, { 'tenant-id': 'acme' })).body,
  };
}

test.serial('each CA has its latest list, which holds for its own tenant only', async (t) => {
  const { give, run, revoked, other, tenant, store } = await site(t);
  t.false(CRLS in (await tenant()));
  const first = pemOf(crlOf(ca, [a], { number: 1 })) + pemOf(crlOf(second, [c, b]));
  t.regex((await give(first)).stdout, / crl=CN=ca \(1 revoked, next update 20/);
  t.deepEqual(
    [await revoked(), await revoked(other)],
    [
      [true, false, true],
      [false, false, false],
    ],
  );
  const [{ version }, changes] = [(await tenant())[CRLS], await store.changes.latestId()];
  await give(first);
  t.is(await store.changes.latestId(), changes);
  await give(crlOf(ca, [b], { number: 2 }));
  t.deepEqual(await revoked(), [false, true, true]);
  t.not((await tenant())[CRLS].version, version);
  await give(crlOf(ca, [a], { number: 1 }), '--crl', '');
  t.deepEqual(await revoked(), [true, false, false]);
  await run('tenant set acme --crl', '');
  t.deepEqual([await revoked(), CRLS in (await tenant())], [[false, false, false], false]);
});

test.serial('a list outlasts edits of its tenant and a restore, but not the tenant', async (t) => {
  const { give, run, file, path, cas, revoked } = await site(t);
  await give(crlOf(ca, [a]));
  await run('tenant import', file('t.json', '{"tenant-id": "acme"}'));
  await run('tenant set acme --ca', cas);
  await run('backup', path('backup'));
  await run('tenant remove acme');
  t.deepEqual(await revoked(), [false, false, false]);
  await run('restore --force', path('backup'));
  t.deepEqual(await revoked(), [true, false, false]);
});

test.serial('a list that is out of date is taken with a warning, and shown as such', async (t) => {
  const { give, run, revoked } = await site(t);
  t.regex((await give(crlOf(ca, [a], { days: [-9, -2] }))).stderr, /is out of date, but holds/);
  t.like(JSON.parse((await run('tenant list --json')).stdout).crls, [{ revoked: 1, 'out-of-date': true }]);
  t.deepEqual(await revoked(), [true, false, false]);
});

test.serial('a list is read as people save it', async (t) => {
  const { give, revoked } = await site(t);
  const pem = pemOf(crlOf(ca, [a], { extensions: [located('http://ca.example/1.crl')] }));
  for (const content of [
    `\ufeff${pem.replaceAll('\n', '\r\n')}`,
    Buffer.from(`\ufeff${pem}`, 'utf16le'),
    `Certificate Revocation List (CRL):\n  Version 2\n${ca.cert}${pem.replaceAll('\n', '\n  ')}`,
  ]) {
    t.like(await give(content, '--crl', ''), { code: 0 });
    t.deepEqual(await revoked(), [true, false, false]);
  }
});

test.serial('a list that cannot be trusted, or is not the whole and latest one, changes nothing', async (t) => {
  const { give, run, file, path, revoked } = await site(t);
  await give(crlOf(ca, [a], { number: 5, days: [-2, 7] }));
  const next = (options) => crlOf(ca, [b], { number: 6, ...options });
  const altered = next();
  altered[altered.indexOf(b.der.subarray(b.der.indexOf('020901', 0, 'hex')).subarray(0, 11)) + 5] ^= 1;
  for (const [content, message] of [
    [next({ signer: second }), /no valid signature of the tenant's CA "CN=ca"/],
    [altered, /no valid signature/],
    [crlOf(issue('stranger', { ca: true }), []), /"CN=stranger", which is none of the tenant's CAs/],
    [next({ number: 4 }), /is older than the stored one/],
    [next({ number: undefined, days: [-3, 7] }), /is older than the stored one/],
    [next({ days: [1, 7] }), /yet to come/],
    [next({ extensions: [extension('2.5.29.27', true, der(0x02, [5]))] }), /is a delta CRL/],
    [next({ extensions: [point(der(0x84, [0xff]))] }), /is an indirect one/],
    [next({ extensions: [point(der(0x83, [6, 0x40]))] }), /only some reasons/],
    [next({ extensions: [located('http://ca.example/2.crl')] }), /another distribution point/],
    [next({ extensions: [extension('1.2.3', true)] }), /critical extension 1\.2\.3/],
    [pemOf(next()) + pemOf(next()).slice(0, 99), /is cut off within a CRL/],
    [Buffer.concat([next(), next()]), /is not a CRL/],
    [next().subarray(0, 99), /is not a CRL/],
    [ca.cert, /is not a CRL/],
    [ca.der, /is not a CRL/],
    ['', /is not a CRL/],
  ]) {
    const { code, stderr } = await give(content);
    t.is(code, 1);
    t.regex(stderr, message);
  }
  truncateSync(file('large.crl', ''), 64 * 1024 * 1024 + 1);
  t.regex((await run('tenant set acme --crl', path('large.crl'))).stderr, /larger than 64 MiB/);
  t.deepEqual(await revoked(), [true, false, false]);
});

test.serial('a question about certificates is bounded, and junk in it names none', async (t) => {
  const { give, acme } = await site(t);
  await give(crlOf(ca, [a]));
  t.like(await acme(FIND_REVOKED, {}, { certificates: Array(501).fill(idOf(a)) }), { status: 400 });
  const { body } = await acme(FIND_REVOKED, {}, { certificates: ['', '\0'.repeat(32), idOf(a).slice(0, 18)] });
  t.deepEqual(body, { revoked: [] });
});
