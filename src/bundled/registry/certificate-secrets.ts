// What makes a registered certificate shut out the device's earlier ones, which have the same auth-id.
import { hash } from 'node:crypto';
import { parseTime } from '../../hono/json.ts';
import { CERTIFICATE_DIGEST, ISSUED_AFTER } from '../../hono/secret-fields.ts';
import type { Certificate } from '../../hono/x509/certificate.ts';
import type { Credential, Secret } from './records.ts';

export function secretOfCertificate({ der, notBefore }: Certificate): Secret {
  return { [ISSUED_AFTER]: new Date(notBefore).toISOString(), [CERTIFICATE_DIGEST]: hash('sha256', der, 'base64') };
}

/** A CA may date a new certificate before the one that it replaces, which must be shut out all the same. */
export function withLatestStart(credential: Credential, replaced: readonly Credential[]): Credential {
  const starts = replaced
    .filter((one) => one['auth-id'] === credential['auth-id'])
    .flatMap(({ secrets }) => secrets.flatMap((secret) => parseTime(secret[ISSUED_AFTER]) ?? []));
  const latest = Math.max(...starts);
  const secrets = credential.secrets.map((secret) =>
    (parseTime(secret[ISSUED_AFTER]) ?? latest) < latest
      ? { ...secret, [ISSUED_AFTER]: new Date(latest).toISOString() }
      : secret,
  );
  return { ...credential, secrets };
}
