import { stillReplaced } from '../certificate-secrets.ts';
import { storedJson } from '../nesting.ts';
import type { Credential, OwnedCredential } from '../records.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import type { ChangeLog } from './changes.ts';
import type { LimitsTable } from './limits.ts';
import type { Sql } from './schema.ts';

export class CredentialsTable {
  readonly #sql: Sql;
  readonly #changes: ChangeLog;
  readonly #limits: LimitsTable;

  constructor(sql: Sql, changes: ChangeLog, limits: LimitsTable) {
    this.#sql = sql;
    this.#changes = changes;
    this.#limits = limits;
  }

  find(tenantId: string, type: string, authId: string): OwnedCredential | undefined {
    const find = this.#sql('SELECT * FROM credentials WHERE tenant = ? AND type = ? AND auth_id = ?');
    const row = find.get(tenantId, type, authId);
    return row && { ...credentialOf(row), 'device-id': row.device as string };
  }

  of(tenantId: string, deviceId: string): Credential[] {
    return this.#sql('SELECT * FROM credentials WHERE tenant = ? AND device = ?')
      .all(tenantId, deviceId)
      .map(credentialOf);
  }

  /** Replaces all of the device's credentials. */
  put(tenantId: string, deviceId: string, credentials: readonly Credential[]): void {
    const removed = this.#sql('DELETE FROM credentials WHERE tenant = ? AND device = ? RETURNING *')
      .all(tenantId, deviceId)
      .map(credentialOf);
    // A device that is above a lowered limit can still have its passwords changed.
    if (credentials.length > removed.length) {
      this.#limits.require(tenantId, 'max-credentials-per-device', credentials.length);
    }
    const insert = this.#sql('INSERT OR IGNORE INTO credentials VALUES (?, ?, ?, ?, ?)');
    for (const { type, 'auth-id': authId, ...rest } of credentials.map((one) => stillReplaced(one, removed))) {
      if (insert.run(tenantId, deviceId, type, authId, storedJson(rest)).changes > 0) continue;
      const owner = this.find(tenantId, type, authId)?.['device-id'] as string;
      if (owner === deviceId) throw new RegistryError(400, `The auth-id ${quoted(authId)} is given twice`);
      throw new RegistryError(409, `The auth-id ${quoted(authId)} belongs to device ${quoted(owner)}`);
    }
    const change = { type: 'credentials-change-v1', 'tenant-id': tenantId, 'device-id': deviceId } as const;
    this.#changes.add(change, removed.length === 0);
  }

  /** Replaces those of the same type, and keeps the others. */
  set(tenantId: string, deviceId: string, credential: Credential): void {
    const others = this.of(tenantId, deviceId).filter(({ type }) => type !== credential.type);
    this.put(tenantId, deviceId, [...others, credential]);
  }
}

function credentialOf(row: Record<string, unknown>): Credential {
  return { type: row.type, 'auth-id': row.auth_id, ...JSON.parse(row.data as string) };
}
