// What makes a registered certificate shut out the device's earlier ones, which have the same auth-id.
import { hash } from 'node:crypto';
import { parseTime } from '../../hono/json.ts';
import { CERTIFICATE_DIGEST, ISSUED_AFTER } from '../../hono/secret-fields.ts';
import type { Certificate } from '../../hono/x509/certificate.ts';
import type { Credential, Secret } from './records.ts';

export function secretOfCertificate({ der, notBefore }: Certificate): Secret {
  return { [ISSUED_AFTER]: new Date(notBefore).toISOString(), [CERTIFICATE_DIGEST]: hash('sha256', der, 'base64') };
}

/**
 * No edit lets a replaced certificate in again: neither a new one that its CA has dated earlier, nor a file or a request
 * that gives only the auth-id.
 */
export function stillReplaced(credential: Credential, stored: readonly Credential[]): Credential {
  const before = stored.find((one) => one.type === credential.type && one['auth-id'] === credential['auth-id']);
  const latest = before?.secrets.toSorted((a, b) => startOf(a) - startOf(b)).at(-1);
  if (latest?.[ISSUED_AFTER] === undefined) return credential;
  const secrets = (credential.secrets.length > 0 ? credential.secrets : [{}]).map((secret: Secret) => ({
    ...secret,
    [ISSUED_AFTER]: (startOf(secret) > startOf(latest) ? secret : latest)[ISSUED_AFTER],
    [CERTIFICATE_DIGEST]: secret[CERTIFICATE_DIGEST] ?? latest[CERTIFICATE_DIGEST],
  }));
  return { ...credential, secrets };
}

function startOf(secret: Secret): number {
  return parseTime(secret[ISSUED_AFTER]) ?? Number.MIN_SAFE_INTEGER;
}
