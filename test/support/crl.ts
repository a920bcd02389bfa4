// Revocation lists for the certificates of pki.ts, with any flaw. The interop tests have OpenSSL's.
import { sign } from 'node:crypto';
import { parseCertificate } from '../../src/hono/x509/certificate.ts';
import { encode, encodeOid, explicit, sequence, TAG } from '../../src/hono/x509/der.ts';
import { extension } from './pki.ts';

const DAY_MS = 86_400_000;
const ECDSA_SHA_256 = sequence(encodeOid('1.2.840.10045.4.3.2'));

const time = (days) =>
  encode(TAG.utcTime, `${new Date(Date.now() + days * DAY_MS).toISOString().replace(/\D/g, '').slice(2, 14)}Z`);

/** `revoked` has certificates, or serial numbers in DER. */
export function crlOf(ca, revoked, { number, days = [-1, 7], extensions = [], signer = ca } = {}) {
  const revokedAt = time(-1);
  const entries = revoked.map((one) => sequence(one.der ? parseCertificate(one.der).serialNumber : one, revokedAt));
  const numbered = number === undefined ? [] : [extension('2.5.29.20', false, encode(TAG.integer, [number]))];
  const body = sequence(
    encode(TAG.integer, [1]),
    ECDSA_SHA_256,
    ca.subject,
    ...days.map(time),
    entries.length > 0 ? sequence(Buffer.concat(entries)) : [],
    encode(explicit(0), sequence(...numbered, ...extensions)),
  );
  return sequence(body, ECDSA_SHA_256, encode(TAG.bitString, [0], sign('sha256', body, signer.privateKey)));
}

export function pemOf(crl) {
  return `-----BEGIN X509 CRL-----\n${crl.toBase64().replaceAll(/.{1,64}/g, '$&\n')}-----END X509 CRL-----\n`;
}
