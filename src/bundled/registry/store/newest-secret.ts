// The column by which the database itself can tell whether a device last logged in with an old secret.
import { secretFingerprint } from '../../../pki/fingerprints.ts';
import { CERTIFICATE_TYPE, type Credential } from '../records.ts';
import { newestSecret } from '../rotation.ts';
import type { Transaction } from './database.ts';

export function newestSecretOf({ type, secrets }: Pick<Credential, 'type' | 'secrets'>): string | null {
  if (type === CERTIFICATE_TYPE) return null;
  const newest = newestSecret(secrets);
  return newest === undefined ? '' : secretFingerprint(newest);
}

/** For a SQLite file from before the column. A row with one secret can do without, since no other can be in use. */
export async function fillNewestSecrets(transaction: Transaction): Promise<void> {
  const { rows } = await transaction.query("SELECT * FROM credentials WHERE instr(data, '},{')");
  const update = 'UPDATE credentials SET newest_secret = ? WHERE (tenant, type, auth_id) = (?, ?, ?)';
  for (const { tenant, type, auth_id, data } of rows) {
    await transaction.query(update, [newestSecretOf({ type, ...JSON.parse(data as string) }), tenant, type, auth_id]);
  }
}
