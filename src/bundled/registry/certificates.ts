import { X509Certificate } from 'node:crypto';
import { type Certificate, parseCertificate } from '../../hono/x509/certificate.ts';
import type { TrustedCa } from './records.ts';

/** PEM or DER. Undefined if it is none. */
export function readCertificate(bytes: Uint8Array): Certificate | undefined {
  try {
    return parseCertificate(new X509Certificate(bytes).raw);
  } catch {
    return undefined;
  }
}

/** What a tenant stores of a certificate, PEM or DER. Undefined if it is none. */
export function trustedCaOf(bytes: Uint8Array): TrustedCa | undefined {
  try {
    const { raw, publicKey, validFromDate, validToDate } = new X509Certificate(bytes);
    const subjectDn = parseCertificate(raw)?.subject;
    if (subjectDn === undefined) return undefined;
    return {
      'subject-dn': subjectDn,
      'public-key': publicKey.export({ type: 'spki', format: 'der' }).toString('base64'),
      algorithm: publicKey.asymmetricKeyType?.toUpperCase(),
      'not-before': validFromDate.toISOString(),
      'not-after': validToDate.toISOString(),
    };
  } catch {
    return undefined;
  }
}
