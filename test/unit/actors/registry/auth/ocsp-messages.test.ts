// Answers that OpenSSL's responder, which test/interop/ocsp.test.ts asks, does not give.
import { constants, hash, sign } from 'node:crypto';
import test from 'ava';
import { checkResponse } from '../../../../../src/actors/registry/auth/ocsp-messages.ts';
import { childrenOf, encodeOid, keyBitsOf, readElements, sequence } from '../../../../../src/hono/x509/der.ts';
import { der, extension, issue } from '../../../../support/pki.ts';

const ca = issue('ca', { ca: true, type: 'rsa' });
const leaf = issue('d', { issuer: ca });
const issuerKey = Buffer.from(ca.publicKey, 'base64');
const serial = childrenOf(childrenOf(readElements(leaf.der)[0])[0])[1].encoded;
const NOW = Date.parse('2030-01-01T12:00:00Z');
const [GOOD, REVOKED] = [der(0x80), der(0xa1, der(0x18, '20200101000000Z'))];
const CRITICAL = der(0xa1, sequence(extension('1.2.3', true)));
const algorithm = (oid, parameters = []) => sequence(encodeOid(oid), parameters);
const pss = (digest, ...parameters) => ({
  digest,
  padding: constants.RSA_PKCS1_PSS_PADDING,
  signedWith: algorithm('1.2.840.113549.1.1.10', sequence(...parameters)),
});

function answer({ status = GOOD, time = '20300101120000Z', number = serial, name = ca.subject, more = [] } = {}) {
  const digests = [name, keyBitsOf(issuerKey)].map((bytes) => der(0x04, hash('sha1', bytes, 'buffer')));
  return sequence(sequence(algorithm('1.3.14.3.2.26'), ...digests, number), status, der(0x18, time), more);
}

function response({ answers = [answer()], version = [], more = [], digest = 'sha256', padding, signedWith }) {
  const data = sequence(version, der(0xa1, ca.subject), der(0x18, '20300101120000Z'), sequence(...answers), more);
  const signature = der(0x03, [0], sign(digest, data, { key: ca.privateKey, padding }));
  const basic = sequence(data, signedWith ?? algorithm('1.2.840.113549.1.1.11'), signature);
  return sequence(der(0x0a, [0]), der(0xa0, sequence(encodeOid('1.3.6.1.5.5.7.48.1.1'), der(0x04, basic))));
}

const check = (bytes) => checkResponse({ leaf: leaf.der, issuerKey, response: bytes, now: NOW })?.detail ?? 'good';

for (const [title, parts, expected] of [
  ['a version', { version: der(0xa0, der(0x02, [0])) }, /^good/],
  ['a fraction of a second', { answers: [answer({ time: '20300101120000.123Z' })] }, /^good/],
  ['a time zone', { answers: [answer({ time: '20300101140000+0200' })] }, /^good/],
  ['no time', { answers: [answer({ time: 'now' })] }, /out of date/],
  ['another certificate revoked', { answers: [answer({ status: REVOKED, number: der(2, [1]) }), answer()] }, /^good/],
  ['good and revoked at once', { answers: [answer(), answer({ status: REVOKED })] }, /is revoked/],
  ['a status of no known kind', { answers: [answer({ status: der(0x83) })] }, /does not know/],
  ["another CA's name", { answers: [answer({ name: leaf.subject })] }, /another certificate/],
  ['an empty list', { answers: [] }, /another certificate/],
  ['a critical extension', { more: CRITICAL }, /critical extension/],
  ['a critical extension for the certificate', { answers: [answer({ more: CRITICAL })] }, /critical extension/],
  ['SHA-512', { digest: 'sha512', signedWith: algorithm('1.2.840.113549.1.1.13') }, /^good/],
  ['PSS and its default hash', pss('sha1'), /^good/],
  ['PSS and SHA-384', pss('sha384', der(0xa0, algorithm('2.16.840.1.101.3.4.2.2'))), /^good/],
  ['PSS and MD5', pss('md5', der(0xa0, algorithm('1.2.840.113549.2.5'))), /signed neither/],
]) {
  test(`an OCSP answer with ${title}`, (t) => t.regex(check(response(parts)), expected));
}

test('no change of one byte, and no cut, turns a revocation into a good answer', (t) => {
  const whole = response({ answers: [answer({ status: REVOKED })] });
  for (const at of whole.keys()) {
    for (const bytes of [whole.subarray(0, at), whole.with(at, 0x80), whole.with(at, whole[at] ^ 1)]) {
      t.not(check(bytes), 'good');
    }
  }
});
