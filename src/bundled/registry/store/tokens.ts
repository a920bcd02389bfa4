import { hash } from 'node:crypto';
import { newTenantToken } from '../../../util/guard.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import { chunksOf } from './chunks.ts';
import type { Schema } from './schema.ts';
import type { Session } from './session.ts';

/** What is known of a tenant's token. */
export interface TenantToken {
  readonly hash: string;
  readonly tenantId: string;
  readonly name: string;
  readonly isReadOnly: boolean;
  readonly createdAt: number;
}

export class TokensTable {
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  /** Returns the token itself, which is not stored. */
  add(tenantId: string, name: string, isReadOnly: boolean): Promise<string> {
    return this.#session.write(async () => {
      const token = newTenantToken();
      const row = {
        hash: hashOf(token),
        tenant: tenantId,
        name,
        read_only: Number(isReadOnly),
        created_at: Date.now(),
      };
      if ((await this.all(tenantId)).some((other) => other.name === name)) {
        throw new RegistryError(409, `Tenant ${quoted(tenantId)} has a token ${quoted(name)} already`);
      }
      await this.#session.insert('tokens', [row]);
      return token;
    });
  }

  async find(token: string): Promise<TenantToken | undefined> {
    const row = await this.#rows().where('hash', '=', hashOf(token)).executeTakeFirst();
    return row && tokenOf(row);
  }

  /** Of one tenant, or else of all. */
  async all(tenantId?: string): Promise<TenantToken[]> {
    const rows = tenantId === undefined ? this.#rows() : this.#rows().where('tenant', '=', tenantId);
    return (await rows.orderBy('tenant').orderBy('name').execute()).map(tokenOf);
  }

  /** Those of the hashes that still have a token. */
  async remaining(hashes: Iterable<string>): Promise<Set<string>> {
    const found = new Set<string>();
    for (const chunk of chunksOf(hashes)) {
      for (const row of await this.#rows().where('hash', 'in', chunk).execute()) found.add(row.hash);
    }
    return found;
  }

  async remove(token: TenantToken): Promise<void> {
    await this.#session.write(() => this.#session.db.deleteFrom('tokens').where('hash', '=', token.hash).execute());
  }

  #rows() {
    return this.#session.db.selectFrom('tokens').selectAll();
  }
}

/** A token is long and random, so a salt or a slow hash would add nothing. */
function hashOf(token: string): string {
  return hash('sha256', token);
}

function tokenOf({ hash, tenant, name, read_only, created_at }: Schema['tokens']): TenantToken {
  return { hash, tenantId: tenant, name, isReadOnly: read_only === 1, createdAt: created_at };
}
