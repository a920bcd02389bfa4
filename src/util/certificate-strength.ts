import type { X509Certificate } from 'node:crypto';

const MIN_MODULUS_BITS = 2048;
const MIN_CURVE_BITS = 224;

/** What OpenSSL asks of a certificate at its usual security level. A root's own signature proves nothing. */
export function isStrong(certificate: X509Certificate): boolean {
  const { modulusLength = MIN_MODULUS_BITS, namedCurve } = certificate.publicKey.asymmetricKeyDetails ?? {};
  const hasWeakCurve = namedCurve !== undefined && curveBitsOf(namedCurve) < MIN_CURVE_BITS;
  const hasWeakHash = /md[245]|sha1(?!\d)/i.test(certificate.signatureAlgorithm ?? '');
  return modulusLength >= MIN_MODULUS_BITS && !hasWeakCurve && (!hasWeakHash || certificate.checkIssued(certificate));
}

/** Node tells only a curve's name. The standard ones have their size in it, as in prime256v1. */
export function curveBitsOf(name: string): number {
  return Number(/\d{3}/.exec(name)?.[0] ?? 0);
}
