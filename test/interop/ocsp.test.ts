// Revocation checks against OpenSSL's responder.
import { hash } from 'node:crypto';
import test from 'ava';
import { buildRequest, checkResponse } from '../../src/actors/registry/auth/ocsp-messages.ts';
import { fileScope } from '../support/adapter.ts';
import { sharedFakeSite, startFakeSite } from '../support/fake-site.ts';
import { listenHttp } from '../support/http-server.ts';
import { allPorts } from '../support/logins.ts';
import { der, extension, issue } from '../support/pki.ts';
import { until } from '../support/until.ts';
import { freePorts } from './peers/broker-process.ts';
import { debianPackages } from './peers/install.ts';
import { opensslResponder } from './peers/ocsp.ts';

test.before(() => debianPackages('openssl'));
const scope = fileScope();
const shared = sharedFakeSite(test, allPorts(scope));
test.after.always(scope.close);

const MINUTE_MS = 60_000;
const pkixOid = (...arcs) => der(0x06, [0x2b, 6, 1, 5, 5, 7, ...arcs]);
const OCSP_SIGNING = extension('2.5.29.37', false, der(0x30, pkixOid(3, 9)));
const namingResponder = (uri) =>
  extension('1.3.6.1.5.5.7.1.1', false, der(0x30, der(0x30, pkixOid(48, 1), der(0x86, uri))));
const delegateOf = (issuer, more) => issue('responder', { issuer, extensions: [OCSP_SIGNING], ...more });
const subjectOf = (leaf, ca) => ({ leaf: leaf.der, issuerKey: Buffer.from(ca.publicKey, 'base64') });
let authorities = 0;

/** A tenant whose CA `entry` asks for OCSP, and the certificate of its device `CN=d`. */
function tenantWithCa(options = {}, site = shared) {
  const name = `ca${++authorities}`;
  const ca = issue(name, { ca: true, ...options });
  const entry = { 'subject-dn': `CN=${name}`, 'public-key': ca.publicKey, 'ocsp-revocation-enabled': true };
  const tenant = Object.assign(site.tenant({ 'trusted-ca': [entry] }, { 'CN=d': {}, p: {} }), {
    issuer: `CN=${name}`,
    cacheControl: 'no-cache',
  });

  async function visit(t, tls, login) {
    const device = await site.open(t, { scheme: 'mqtts', tls });
    const resumed = device.socket.tls.isSessionReused();
    device.send({ cmd: 'connect', clientId: '', ...login });
    const { returnCode } = await device.next();
    return { returnCode, resumed, session: device.socket.tls.latestSession };
  }
  const connack = async (t, { key, cert }, login) => (await visit(t, { key, cert }, login)).returnCode;

  /** Resolves to `accepted`, or to the logged reason and detail of a CONNACK 0x04. */
  async function outcome(t, leaf) {
    const returnCode = await connack(t, leaf);
    if (returnCode === 0) return 'accepted';
    t.is(returnCode, 4);
    const { reason, detail } = await until(() =>
      site.adapter.log.find((line) => line.tenantId === tenant.id && line.reason),
    );
    return `${reason}: ${detail}`;
  }

  async function answerWith(t, answer) {
    const server = await listenHttp(t, ({ body }, response) => answer(body, response));
    entry['ocsp-responder-uri'] = server.url;
    return server;
  }
  return { ca, entry, tenant, leaf: issue('d', { issuer: ca }), visit, connack, outcome, answerWith };
}

test.serial("OpenSSL's server admits a good certificate, and a revoked one provisions no device", async (t) => {
  const { ca, entry, tenant, leaf, connack } = tenantWithCa();
  const revoked = issue('stolen', { issuer: ca });
  entry['ocsp-responder-uri'] = await opensslResponder(t, { ca, good: [leaf], revoked: [revoked] }).listen();
  entry['auto-provisioning-enabled'] = true;
  t.deepEqual([await connack(t, revoked), await connack(t, leaf)], [4, 0]);
  await shared.adapter.logged({ reason: 'certificate-revoked', tenantId: tenant.id, authId: 'CN=stolen' });
  const asked = shared.registry.requests.filter(({ api, tenantId }) => api === 'credentials' && tenantId === tenant.id);
  t.deepEqual(
    asked.map(({ body }) => body['client-certificate']),
    [leaf.der.toString('base64')],
  );
});

const NOT_TRUSTED = /^ocsp-answer-invalid: .* signed neither/;

for (const [title, setUp, expected, caOptions] of [
  ['an RSA CA', () => ({}), /^accepted/, { type: 'rsa' }],
  ['RSA-PSS', () => ({ flags: ['-rsigopt', 'rsa_padding_mode:pss'] }), /^accepted/, { type: 'rsa' }],
  ['a brainpool CA and SHA-384', () => ({ flags: ['-rmd', 'sha384'] }), /^accepted/, { curve: 'brainpoolP256r1' }],
  ['a CA that sends no certificate', () => ({ flags: ['-resp_no_certs', '-resp_key_id'] }), /^accepted/],
  ['a delegated responder', ({ ca }) => ({ signer: delegateOf(ca, { type: 'rsa' }) }), /^accepted/],
  [
    'a delegated responder with an Ed25519 key',
    ({ ca }) => ({ signer: delegateOf(ca, { type: 'ed25519' }) }),
    /^accepted/,
  ],
  [
    'the responder of ocsp-responder-cert',
    ({ entry }) => {
      const signer = issue('outside');
      entry['ocsp-responder-cert'] = signer.der.toString('base64');
      return { signer, flags: ['-resp_no_certs'] };
    },
    /^accepted/,
  ],
  [
    'the CA, though ocsp-responder-cert names another',
    ({ entry }) => {
      entry['ocsp-responder-cert'] = issue('outside').der.toString('base64');
    },
    /^accepted/,
  ],
  ['a responder that does not know the certificate', () => ({ good: [] }), /^ocsp-status-unknown/],
  ['a stranger', () => ({ signer: issue('outside', { extensions: [OCSP_SIGNING] }) }), NOT_TRUSTED],
  ['the device itself', ({ leaf }) => ({ signer: leaf }), NOT_TRUSTED],
  ['a device with any purpose', ({ ca }) => ({ signer: issue('e', { issuer: ca, purposes: ['any'] }) }), NOT_TRUSTED],
  ['an expired delegate', ({ ca }) => ({ signer: delegateOf(ca, { days: [-2, -1] }) }), NOT_TRUSTED],
  ['a delegate with a weak key', ({ ca }) => ({ signer: delegateOf(ca, { type: 'rsa', bits: 512 }) }), NOT_TRUSTED],
  [
    'the delegate of a look-alike CA',
    ({ ca }) => ({ signer: delegateOf({ ...issue('other', { ca: true }), subject: ca.subject }) }),
    NOT_TRUSTED,
  ],
  ['a CA whose signature is damaged', () => ({ flags: ['-badsig'] }), NOT_TRUSTED],
  ['a CA that signs with MD5', () => ({ flags: ['-rmd', 'md5'] }), NOT_TRUSTED, { type: 'rsa' }],
]) {
  test.serial(`an answer of ${title} gives ${expected.source.slice(1).split(':')[0]}`, async (t) => {
    const subject = tenantWithCa(caOptions);
    const { ca, leaf } = subject;
    await subject.answerWith(t, opensslResponder(t, { ca, good: [leaf], ...setUp(subject) }).answer);
    t.regex(await subject.outcome(t, leaf), expected);
  });
}

for (const [title, answer, expected] of [
  ['a web page', () => '<html>', /^ocsp-answer-invalid: .* malformed/],
  ['tryLater', () => Buffer.from('30030a0103', 'hex'), /^ocsp-unavailable: .* tryLater/],
  [
    'too many bytes',
    (_request, response) => void response.write(Buffer.alloc(16_385)),
    /^ocsp-unavailable: .* 16384 bytes/,
  ],
  [
    'a redirect',
    (_request, response) => void response.writeHead(302, { location: '/' }).end(),
    /^ocsp-unavailable: .* 302/,
  ],
]) {
  test.serial(`a responder that answers with ${title} admits nobody`, async (t) => {
    const { leaf, outcome, answerWith } = tenantWithCa();
    await answerWith(t, answer);
    t.regex(await outcome(t, leaf), expected);
  });
}

test.serial('a good answer about another certificate does not count', async (t) => {
  const { ca, leaf, outcome, answerWith } = tenantWithCa();
  const other = issue('other', { issuer: ca });
  const { answer } = opensslResponder(t, { ca, good: [other], revoked: [leaf] });
  await answerWith(t, () => answer(buildRequest(subjectOf(other, ca), false).body));
  t.regex(await outcome(t, leaf), /^ocsp-answer-invalid: .* another certificate/);
});

test.serial('a nonce is sent on demand; an answer may lack it, but not have another', async (t) => {
  const { ca, entry, leaf, outcome, answerWith } = tenantWithCa();
  const { answer, print } = opensslResponder(t, { ca, good: [leaf] });
  let replayed = null;
  const { requests } = await answerWith(t, (request) => answer(replayed ?? request));
  t.is(await outcome(t, leaf), 'accepted');
  entry['ocsp-nonce-enabled'] = true;
  t.is(await outcome(t, leaf), 'accepted');
  const [without, withNonce] = requests.map(({ body }) => body);
  t.notRegex(await print(without), /Nonce/);
  t.regex(await print(withNonce), /OCSP Nonce: \s+0410[0-9A-F]{32}\n/);
  replayed = without;
  t.is(await outcome(t, leaf), 'accepted');
  replayed = withNonce;
  t.regex(await outcome(t, leaf), /^ocsp-answer-invalid: .* another nonce/);
});

test.serial('an answer is in date from 15 minutes before its update to 15 minutes after the next', async (t) => {
  const { ca, leaf } = tenantWithCa();
  const subject = subjectOf(leaf, ca);
  async function faultsAt(flags, minutes) {
    const response = await opensslResponder(t, { ca, good: [leaf], flags }).answer(buildRequest(subject, false).body);
    return minutes.map((at) => checkResponse({ ...subject, response, now: Date.now() + at * MINUTE_MS })?.detail);
  }
  const stale = "the responder's answer is out of date";
  t.deepEqual(await faultsAt(['-nmin', '60'], [-16, -14, 74, 76]), [stale, undefined, undefined, stale]);
  t.deepEqual(await faultsAt([], [14, 16]), [undefined, stale]);
});

test.serial("the certificate's own responder is asked, unless the CA entry names one", async (t) => {
  const { ca, entry, outcome } = tenantWithCa();
  const server = await listenHttp(t, ({ body }) => opensslResponder(t, { ca, good: [leaf] }).answer(body));
  const leaf = issue('d', { issuer: ca, extensions: [namingResponder(`${server.url}/own`)] });
  t.is(await outcome(t, leaf), 'accepted');
  t.like(server.requests, [{ url: '/own', headers: { 'content-type': 'application/ocsp-request' } }]);
  entry['ocsp-responder-uri'] = `http://127.0.0.1:${await freePorts(1)}`;
  t.regex(await outcome(t, leaf), /^ocsp-unavailable: .*ECONNREFUSED/);
  entry['ocsp-revocation-enabled'] = false;
  t.is(await outcome(t, leaf), 'accepted');
  t.is(server.requests.length, 1);
});

test.serial('subject-dn-bytes is preferred to subject-dn, and the request has its hash', async (t) => {
  const { ca, entry, leaf, outcome, answerWith } = tenantWithCa();
  Object.assign(entry, { 'subject-dn': 'CN=another', 'subject-dn-bytes': ca.subject.toString('base64') });
  const { requests } = await answerWith(t, opensslResponder(t, { ca, good: [leaf] }).answer);
  t.is(await outcome(t, leaf), 'accepted');
  t.true(requests[0].body.includes(hash('sha1', ca.subject, 'buffer')));
});

test.serial('a second entry for the CA stands in for a failed responder, and never undoes a revocation', async (t) => {
  const { ca, entry, tenant, leaf, connack, answerWith } = tenantWithCa();
  const revoked = issue('d', { issuer: ca });
  await answerWith(t, opensslResponder(t, { ca, good: [leaf], revoked: [revoked] }).answer);
  const lenient = await listenHttp(t, ({ body }) => opensslResponder(t, { ca, good: [revoked] }).answer(body));
  tenant.record['trusted-ca'] = [
    { ...entry, 'ocsp-revocation-enabled': false },
    { ...entry, 'ocsp-responder-uri': `http://127.0.0.1:${await freePorts(1)}` },
    entry,
    { ...entry, 'ocsp-responder-uri': lenient.url },
  ];
  t.deepEqual([await connack(t, leaf), await connack(t, revoked), lenient.requests], [0, 4, []]);
});

for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
  test.serial(`${maxVersion}: a resumed session is checked again, with the intermediate as the issuer`, async (t) => {
    const { ca: root, visit, answerWith } = tenantWithCa();
    const ca = issue('intermediate', { issuer: root, ca: true });
    const leaf = issue('d', { issuer: ca });
    let responder = opensslResponder(t, { ca, good: [leaf] });
    await answerWith(t, (request) => responder.answer(request));
    const { session } = await visit(t, { key: leaf.key, cert: leaf.cert + ca.cert, maxVersion });
    t.like(await visit(t, { session, maxVersion }), { resumed: true, returnCode: 0 });
    responder = opensslResponder(t, { ca, revoked: [leaf] });
    t.like(await visit(t, { session, maxVersion }), { resumed: true, returnCode: 4 });
  });
}

test.serial(
  'a flood behind a responder that hangs keeps no other tenant out, and ends at the time limit',
  async (t) => {
    const site = await startFakeSite(t, { ...allPorts(t), HONO_MQTT_MAX_CONNECTIONS: 40 });
    const [slow, quick] = [tenantWithCa({}, site), tenantWithCa({}, site)];
    const hanging = await slow.answerWith(t, () => undefined);
    await quick.answerWith(t, opensslResponder(t, { ca: quick.ca, good: [quick.leaf] }).answer);
    const codes = [];
    // As many as the adapter has connections for. Three are asked about, and ten wait.
    for (let count = 0; count < 40; count++) {
      slow.connack(t, issue(`d${count}`, { issuer: slow.ca })).then(
        (code) => codes.push(code),
        () => {},
      );
    }
    await until(() => codes.length === 27 && hanging.requests.length === 3);
    t.is(await quick.connack(t, quick.leaf), 0);
    await quick.tenant.connect(t, 'p');
    t.deepEqual(codes, Array(27).fill(3));
    t.regex((await site.adapter.logged({ reason: 'ocsp-unavailable' })).detail, /no answer in 15000 ms/);
  },
);
