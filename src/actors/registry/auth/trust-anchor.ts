import { hash } from 'node:crypto';
import { flag, text } from '../../../hono/json.ts';
import type { JsonObject } from '../../../hono/model.ts';

export interface TrustAnchor {
  readonly subjectDn: string;
  /** Base64 of a SubjectPublicKeyInfo. */
  readonly publicKey: string;
  readonly fingerprint: string;
  readonly autoProvisioning: boolean;
  readonly authIdTemplate: string | undefined;
  readonly demandsRevocationCheck: boolean;
}

export function parseAnchor(json: JsonObject): TrustAnchor[] {
  const { 'subject-dn': subjectDn, 'public-key': publicKey } = json;
  if (typeof subjectDn !== 'string' || typeof publicKey !== 'string') return [];
  return [
    {
      subjectDn,
      publicKey,
      fingerprint: hash('sha256', publicKey, 'base64'),
      autoProvisioning: flag(json, 'auto-provisioning-enabled') ?? false,
      authIdTemplate: text(json, 'auth-id-template'),
      demandsRevocationCheck: flag(json, 'ocsp-revocation-enabled') ?? false,
    },
  ];
}
