// The signature of an OCSP response or a CRL. Node checks those of certificates by itself.
import { constants, type KeyObject, verify } from 'node:crypto';
import { childrenOf, contentOf, type Element, explicit, listIn, readOid, TAG } from '../hono/x509/der.ts';

export const SHA_1 = '1.3.14.3.2.26';
const RSA_PSS = '1.2.840.113549.1.1.10';

/** The object identifiers of each hash function: its own, with ECDSA, and with RSA. */
const DIGESTS = {
  sha1: [SHA_1, '1.2.840.10045.4.1', '1.2.840.113549.1.1.5'],
  sha256: ['2.16.840.1.101.3.4.2.1', '1.2.840.10045.4.3.2', '1.2.840.113549.1.1.11'],
  sha384: ['2.16.840.1.101.3.4.2.2', '1.2.840.10045.4.3.3', '1.2.840.113549.1.1.12'],
  sha512: ['2.16.840.1.101.3.4.2.3', '1.2.840.10045.4.3.4', '1.2.840.113549.1.1.13'],
};

/** Tells whether a key has made the signature. */
export function verifierOf(data: Element, algorithm?: Element, signature?: Element): (key: KeyObject) => boolean {
  const [type, parameters] = childrenOf(algorithm);
  const isPss = readOid(type) === RSA_PSS;
  // PSS names its hash function in its parameters, unless that is SHA-1.
  const pssHash = isPss ? childrenOf(parameters).find(({ tag }) => tag === explicit(0)) : undefined;
  const oid = pssHash ? readOid(listIn(pssHash, explicit(0))[0]) : isPss ? SHA_1 : readOid(type);
  // Without one, the key decides: Ed25519 has its own, and the others take SHA-256.
  const digest = Object.entries(DIGESTS).find(([, oids]) => oids.includes(oid))?.[0];
  const padding = isPss ? constants.RSA_PKCS1_PSS_PADDING : undefined;
  const bits = contentOf(signature, TAG.bitString).subarray(1);
  return (key) => {
    try {
      return verify(digest, data.encoded, { key, padding }, bits);
    } catch {
      // The algorithm is not one for this key; another key may still fit.
      return false;
    }
  };
}
