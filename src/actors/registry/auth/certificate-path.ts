import { createPublicKey, type KeyObject, type X509Certificate } from 'node:crypto';
import { type Certificate, parseCertificate } from '../../../hono/x509/certificate.ts';
import { canonicalDn } from '../../../hono/x509/dn.ts';
import { certificateId, issuerFingerprint, serialFingerprint } from '../../../pki/fingerprints.ts';
import { curveBitsOf } from '../../../util/certificate-strength.ts';
import { certificateFromDer } from '../../../util/der-certificate.ts';

/** RSA with MD2, MD4 and MD5. */
const BROKEN_SIGNATURES = new Set(['1.2.840.113549.1.1.2', '1.2.840.113549.1.1.3', '1.2.840.113549.1.1.4']);

// Java's defaults for certificate paths, so that no key that Hono takes is refused for its size.
const MIN_MODULUS_BITS = 1024;
const MIN_CURVE_BITS = 224;
const MIN_RSA_EXPONENT = 3n;
const WEAK_KEY = 'has a weak key';

export interface PathTask {
  /** DER, the leaf first and the others in any order. */
  readonly chain: readonly Uint8Array[];
  readonly anchors: readonly { readonly subjectDn: string; readonly publicKey: string }[];
  readonly now: number;
}

interface Path {
  /** The index of the anchor that the leaf leads to. */
  readonly anchor: number;
  /** The key that signed the leaf, in Base64. */
  readonly issuerKey: string;
  /** Of the leaf and the intermediates above it, for CRLs. */
  readonly certificateIds: readonly string[];
}

export type PathResult = Path | { readonly fault: string };

/** An anchor, or an intermediate that is known to lead to one. */
interface Issuer {
  readonly anchor: number;
  readonly name: string | undefined;
  /** Base64 of a SubjectPublicKeyInfo. It is read only if a certificate names the issuer. */
  readonly key: string;
  /** How many more intermediates may follow it. */
  readonly room: number;
  readonly certificateIds: readonly string[];
}

/**
 * Path validation after RFC 5280. It works down from the anchors, so that no key is used before it is trusted and
 * each certificate is taken up once.
 */
export function validatePath({ chain, anchors, now }: PathTask): PathResult {
  const [leaf, ...others] = chain.map((der) => parseCertificate(der));
  if (leaf === undefined) return { fault: 'the certificate is malformed' };
  const leafFault = ownFault(leaf, now) ?? clientFault(leaf);
  if (leafFault) return { fault: `the certificate ${leafFault}` };

  let fault = 'no trusted CA of the tenant has signed the certificate';
  const unused = new Set(others.filter((certificate) => certificate !== undefined));
  const issuers: Issuer[] = anchors.map(({ subjectDn, publicKey }, anchor) => ({
    anchor,
    name: canonicalDn(subjectDn),
    key: publicKey,
    room: Number.POSITIVE_INFINITY,
    certificateIds: [],
  }));
  for (const issuer of issuers) {
    const leafKey = keyCertifiedBy(issuer, leaf);
    if (leafKey && isWeakKey(leafKey)) return { fault: `the certificate ${WEAK_KEY}` };
    if (leafKey) return { anchor: issuer.anchor, issuerKey: issuer.key, certificateIds: idsDownTo(leaf, issuer) };
    for (const certificate of unused) {
      const key = keyCertifiedBy(issuer, certificate);
      if (key === undefined) continue;
      const name = canonicalDn(certificate.subject);
      // A CA that certifies its own new key does not lengthen the path.
      const room = Math.min(issuer.room - (name === issuer.name ? 0 : 1), certificate.maxPathLength);
      const problem = ownFault(certificate, now) ?? issuerFault(certificate, key, room);
      if (problem) {
        fault = `the intermediate ${certificate.subject} ${problem}`;
      } else {
        unused.delete(certificate);
        issuers.push({
          anchor: issuer.anchor,
          name,
          key: key.export({ format: 'der', type: 'spki' }).toString('base64'),
          room,
          certificateIds: idsDownTo(certificate, issuer),
        });
      }
    }
  }
  return { fault };
}

function idsDownTo({ serialNumber }: Certificate, { name = '', key, certificateIds }: Issuer): string[] {
  return [certificateId(issuerFingerprint(name, key), serialFingerprint(serialNumber)), ...certificateIds];
}

function ownFault(certificate: Certificate, now: number): string | undefined {
  const { notBefore, notAfter, signatureAlgorithm, unsupportedExtension } = certificate;
  if (now < notBefore) return 'is not valid yet';
  if (now > notAfter) return 'has expired';
  if (BROKEN_SIGNATURES.has(signatureAlgorithm)) return 'is signed with a broken hash function';
  if (!certificate.hasClientPurpose) return 'has an extended key usage without clientAuth';
  return unsupportedExtension && `has the extension ${unsupportedExtension}, which is not supported`;
}

function clientFault({ mayAuthenticate, hasNetscapeClientType }: Certificate): string | undefined {
  if (!mayAuthenticate) return 'has a key usage without digitalSignature';
  return hasNetscapeClientType ? undefined : 'has a Netscape certificate type that is not for clients';
}

function issuerFault({ mayIssue }: Certificate, key: KeyObject, room: number): string | undefined {
  if (!mayIssue) return 'may not sign certificates';
  if (isWeakKey(key)) return WEAK_KEY;
  return room < 0 ? 'makes the path longer than its issuer allows' : undefined;
}

/** The certificate's own key, if the issuer has signed it. */
function keyCertifiedBy({ name, key }: Issuer, certificate: Certificate): KeyObject | undefined {
  if (name === undefined || name !== canonicalDn(certificate.issuer)) return undefined;
  try {
    const signer = createPublicKey({ key: Buffer.from(key, 'base64'), format: 'der', type: 'spki' });
    const signed = certificateFromDer(certificate.der);
    return !isWeakKey(signer) && signed.verify(signer) ? signed.publicKey : undefined;
  } catch {
    // An unusable key has signed nothing; the tenant's other anchors still count.
    return undefined;
  }
}

/** For a certificate outside a client's path: the key has signed it, and neither that signature nor its own key is weak. */
export function isCertifiedBy(signer: KeyObject, certificate: X509Certificate): boolean {
  const algorithm = parseCertificate(certificate.raw)?.signatureAlgorithm;
  if (algorithm === undefined || BROKEN_SIGNATURES.has(algorithm)) return false;
  return certificate.verify(signer) && !isWeakKey(certificate.publicKey);
}

function isWeakKey({ asymmetricKeyType, asymmetricKeyDetails = {} }: KeyObject): boolean {
  const { modulusLength = MIN_MODULUS_BITS, publicExponent = MIN_RSA_EXPONENT, namedCurve = '' } = asymmetricKeyDetails;
  if (asymmetricKeyType === 'ec') return curveBitsOf(namedCurve) < MIN_CURVE_BITS;
  return modulusLength < MIN_MODULUS_BITS || publicExponent < MIN_RSA_EXPONENT;
}
