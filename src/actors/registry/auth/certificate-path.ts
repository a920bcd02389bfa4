import { createPublicKey, X509Certificate } from 'node:crypto';
import { type Certificate, parseCertificate } from '../../../hono/x509/certificate.ts';
import { canonicalDn } from '../../../hono/x509/dn.ts';

/** RSA with MD2, MD4 and MD5. */
const BROKEN_SIGNATURES = new Set(['1.2.840.113549.1.1.2', '1.2.840.113549.1.1.3', '1.2.840.113549.1.1.4']);
const MIN_RSA_BITS = 1024;

export interface PathTask {
  /** DER, the leaf first and the others in any order. */
  readonly chain: readonly Uint8Array[];
  readonly anchors: readonly { readonly subjectDn: string; readonly publicKey: string }[];
  readonly now: number;
}

/** The index of the anchor that the leaf leads to, or why it leads to none. */
export type PathResult = { readonly anchor: number } | { readonly fault: string };

/** An anchor, or an intermediate that is known to lead to one. */
interface Issuer {
  readonly anchor: number;
  readonly name: string | undefined;
  readonly publicKey: Buffer;
  /** How many more intermediates may follow it. */
  readonly room: number;
}

/**
 * Path validation after RFC 5280. It works down from the anchors, so that no key is used before it is trusted and
 * each certificate is taken up once.
 */
export function validatePath({ chain, anchors, now }: PathTask): PathResult {
  const [leaf, ...others] = chain.map((der) => parseCertificate(der));
  if (leaf === undefined) return { fault: 'the certificate is malformed' };
  const leafFault = ownFault(leaf, now);
  if (leafFault) return { fault: `the certificate ${leafFault}` };

  let fault = 'no trusted CA of the tenant has signed the certificate';
  const unused = new Set(others.filter((certificate) => certificate !== undefined));
  const issuers: Issuer[] = anchors.map(({ subjectDn, publicKey }, anchor) => ({
    anchor,
    name: canonicalDn(subjectDn),
    publicKey: Buffer.from(publicKey, 'base64'),
    room: Number.POSITIVE_INFINITY,
  }));
  for (const issuer of issuers) {
    if (hasSigned(issuer, leaf)) return { anchor: issuer.anchor };
    for (const certificate of unused) {
      if (!hasSigned(issuer, certificate)) continue;
      const name = canonicalDn(certificate.subject);
      // A CA that certifies its own new key does not lengthen the path.
      const room = Math.min(issuer.room - (name === issuer.name ? 0 : 1), certificate.maxPathLength);
      const problem = ownFault(certificate, now) ?? issuerFault(certificate, room);
      if (problem) {
        fault = `the intermediate ${certificate.subject} ${problem}`;
      } else {
        unused.delete(certificate);
        issuers.push({ anchor: issuer.anchor, name, publicKey: certificate.publicKey, room });
      }
    }
  }
  return { fault };
}

function ownFault(certificate: Certificate, now: number): string | undefined {
  const { notBefore, notAfter, signatureAlgorithm, unsupportedExtension } = certificate;
  if (now < notBefore) return 'is not valid yet';
  if (now > notAfter) return 'has expired';
  if (BROKEN_SIGNATURES.has(signatureAlgorithm)) return 'is signed with a broken hash function';
  return unsupportedExtension && `has the extension ${unsupportedExtension}, which is not supported`;
}

function issuerFault({ mayIssue }: Certificate, room: number): string | undefined {
  if (!mayIssue) return 'may not sign certificates';
  return room < 0 ? 'makes the path longer than its issuer allows' : undefined;
}

function hasSigned({ name, publicKey }: Issuer, certificate: Certificate): boolean {
  if (name === undefined || name !== canonicalDn(certificate.issuer)) return false;
  try {
    const key = createPublicKey({ key: publicKey, format: 'der', type: 'spki' });
    const strongEnough = (key.asymmetricKeyDetails?.modulusLength ?? MIN_RSA_BITS) >= MIN_RSA_BITS;
    return strongEnough && new X509Certificate(certificate.der).verify(key);
  } catch {
    // An unusable key has signed nothing; the tenant's other anchors still count.
    return false;
  }
}
