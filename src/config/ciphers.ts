import { getCiphers } from 'node:tls';
import { UserError } from '../util/user-error.ts';
import type { TlsPolicy } from './settings.ts';

/** OpenSSL has these for constrained devices, but Node does not list them. */
const CCM_SUITE = /^(ECDHE-ECDSA-)?AES(128|256)-CCM8?$/;
/** Level 0 would allow SHA-1 too. */
const STRONG_SIGNATURES = [
  ...['256', '384', '512'].flatMap((bits) => [`ECDSA+SHA${bits}`, `RSA-PSS+SHA${bits}`, `RSA+SHA${bits}`]),
  ...['ed25519', 'ed448'],
].join(':');
/** OpenSSL takes a security level only beside a suite of TLS 1.2, even if that version is off. */
const PLACEHOLDER = 'ECDHE-ECDSA-AES128-GCM-SHA256';

/** The part of a policy that follows from a list of cipher suites, by Java's or OpenSSL's names. */
export function cipherPolicy(
  suites: readonly string[] | undefined,
  setting: string,
  warn: (message: string) => void,
): Pick<TlsPolicy, 'ciphers' | 'sigalgs' | 'isLevelLowered'> & Partial<Pick<TlsPolicy, 'minVersion'>> {
  const known = suites?.flatMap((suite) => {
    const name = openSslName(suite.toUpperCase());
    if (getCiphers().includes(name.toLowerCase()) || CCM_SUITE.test(name)) return [name];
    warn(`${setting}: ${suite} is not supported and is left out`);
    return [];
  });
  if (known?.length === 0) throw new UserError(`${setting} names no supported cipher suite`);
  // The short tag of CCM_8 is below every security level but 0.
  if (!known?.some((name) => /CCM_?8/.test(name))) {
    return { ciphers: known?.join(':'), sigalgs: undefined, isLevelLowered: false };
  }
  const isTls13Only = known.every((name) => name.startsWith('TLS_'));
  return {
    ciphers: [...known, ...(isTls13Only ? [PLACEHOLDER] : []), '@SECLEVEL=0'].join(':'),
    sigalgs: STRONG_SIGNATURES,
    isLevelLowered: true,
    ...(isTls13Only && { minVersion: 'TLSv1.3' }),
  };
}

/** TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256 is ECDHE-RSA-AES128-GCM-SHA256. The names of TLS 1.3 are the same in both. */
function openSslName(suite: string): string {
  if (!suite.includes('_WITH_')) return suite;
  return suite
    .replace(/^TLS_(RSA_WITH_)?|WITH_|CBC_|(?<=POLY1305)_SHA256/g, '')
    .replace(/(AES|CCM)_/g, '$1')
    .replaceAll('_', '-');
}
