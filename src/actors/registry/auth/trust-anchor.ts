import { flag, text } from '../../../hono/json.ts';
import type { JsonObject } from '../../../hono/model.ts';
import { readElements } from '../../../hono/x509/der.ts';
import { printName, readName } from '../../../hono/x509/dn.ts';
import { caFingerprint } from '../../../pki/fingerprints.ts';
import { decodeBase64 } from '../../../util/base64.ts';

export interface TrustAnchor {
  readonly subjectDn: string;
  /** Base64 of a SubjectPublicKeyInfo. */
  readonly publicKey: string;
  readonly fingerprint: string;
  readonly autoProvisioning: boolean;
  readonly authIdTemplate: string | undefined;
  /** Undefined unless revocation is to be checked. */
  readonly ocsp: OcspSettings | undefined;
}

export interface OcspSettings {
  readonly responderUri: string | undefined;
  /** Base64 of DER. */
  readonly responderCertificate: string | undefined;
  readonly sendsNonce: boolean;
}

export function parseAnchor(json: JsonObject): TrustAnchor[] {
  const { 'public-key': publicKey } = json;
  const subjectDn = nameIn(decodeBase64(json['subject-dn-bytes'])) || json['subject-dn'];
  if (typeof subjectDn !== 'string' || typeof publicKey !== 'string') return [];
  return [
    {
      subjectDn,
      publicKey,
      fingerprint: caFingerprint(publicKey),
      autoProvisioning: flag(json, 'auto-provisioning-enabled') ?? false,
      authIdTemplate: text(json, 'auth-id-template'),
      ocsp: flag(json, 'ocsp-revocation-enabled') ? parseOcsp(json) : undefined,
    },
  ];
}

function parseOcsp(json: JsonObject): OcspSettings {
  return {
    responderUri: text(json, 'ocsp-responder-uri') || undefined,
    responderCertificate: text(json, 'ocsp-responder-cert') || undefined,
    sendsNonce: flag(json, 'ocsp-nonce-enabled') ?? false,
  };
}

function nameIn(der: Buffer | undefined): string | undefined {
  try {
    return der && printName(readName(readElements(der)[0]));
  } catch {
    return undefined;
  }
}
