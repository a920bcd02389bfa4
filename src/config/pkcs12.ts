import { createPrivateKey, type X509Certificate } from 'node:crypto';
import { createRequire } from 'node:module';
import type Forge from 'node-forge';
import { certificateFromDer } from '../util/der-certificate.ts';
import { UserError } from '../util/user-error.ts';
import type { KeyStore } from './key-store.ts';

/** Node's own reader gives only a store's first key, and does not know the ciphers of older stores. */
export function parsePkcs12(bytes: Buffer, path: string, password = ''): KeyStore {
  const forge = createRequire(import.meta.url)('node-forge') as typeof Forge;
  const der = (value: Forge.asn1.Asn1): Buffer => Buffer.from(forge.asn1.toDer(value).getBytes(), 'binary');
  const bags = open(forge, bytes, path, password).safeContents.flatMap(({ safeBags }) => safeBags);
  const isKey = ({ type }: Forge.pkcs12.Bag): boolean =>
    type === forge.pki.oids.keyBag || type === forge.pki.oids.pkcs8ShroudedKeyBag;
  // forge decodes RSA entries, and leaves all others as ASN.1.
  const keys = bags
    .filter(isKey)
    .map(({ key, asn1 }) =>
      key
        ? createPrivateKey(forge.pki.privateKeyToPem(key))
        : createPrivateKey({ key: der(asn1), format: 'der', type: 'pkcs8' }),
    );
  const certificates = bags
    .filter(({ type }) => type === forge.pki.oids.certBag)
    .map(({ cert, asn1 }) => certificateFromDer(der(cert ? forge.pki.certificateToAsn1(cert) : asn1)));
  return {
    trusted: certificates,
    keys: () =>
      keys.flatMap((key) => {
        const leaf = certificates.find((certificate) => certificate.checkPrivateKey(key));
        return leaf ? [{ key, chain: chainFrom(leaf, certificates) }] : [];
      }),
  };
}

function chainFrom(leaf: X509Certificate, certificates: readonly X509Certificate[]): X509Certificate[] {
  const others = certificates.filter(({ fingerprint256 }) => fingerprint256 !== leaf.fingerprint256);
  const issuer = others.find((candidate) => leaf.checkIssued(candidate));
  return [leaf, ...(issuer ? chainFrom(issuer, others) : [])];
}

function open(forge: typeof Forge, bytes: Buffer, path: string, password: string): Forge.pkcs12.Pkcs12Pfx {
  try {
    return forge.pkcs12.pkcs12FromAsn1(forge.asn1.fromDer(bytes.toString('binary')), false, password);
  } catch (error) {
    if (!/password|decrypt/i.test(String(error))) throw new UserError(`${path} is not a PKCS#12 or JKS store`);
    const hint = /[^\x20-\x7e]/.test(password) ? ' (only ASCII passwords are supported)' : '';
    throw new UserError(`the password does not open ${path}${hint}`);
  }
}
