import { UserError } from '../../../util/user-error.ts';
import type { Database, Transaction } from './database.ts';
import { fillNewestSecrets } from './newest-secret.ts';

/** Where the two databases' SQL differs. */
interface Words {
  /** It sorts by code point. */
  readonly text: string;
  /** Of 64 bits. Also for times, in milliseconds, and for booleans. */
  readonly integer: string;
  readonly real: string;
  readonly blob: string;
  /** Ends a table that has a primary key and small rows. SQLite then prefers even a part of that key to an index. */
  readonly keyed: string;
  /** Keeps a table out of PostgreSQL's write-ahead log, and so out of its standbys and archives. */
  readonly unlogged: string;
  only(kind: Database['kind'], sql: string): string;
}

/** One script for each format. A released one is never edited. A new table also goes into `schema.ts`. */
const MIGRATIONS: readonly ((words: Words) => string)[] = [
  ({ text, keyed, only }) => `
    CREATE TABLE tenants (id ${text} PRIMARY KEY, alias ${text} UNIQUE, data ${text} NOT NULL) ${keyed};
    CREATE TABLE tenant_cas (name ${text}, tenant ${text}, PRIMARY KEY (name, tenant)) ${keyed};
    CREATE INDEX tenant_cas_by_tenant ON tenant_cas (tenant);
    CREATE TABLE devices (tenant ${text}, id ${text}, data ${text} NOT NULL, PRIMARY KEY (tenant, id)) ${keyed};
    CREATE TABLE group_members (
      tenant ${text}, name ${text}, device ${text}, PRIMARY KEY (tenant, name, device)
    ) ${keyed};
    CREATE TABLE credentials (
      tenant ${text}, device ${text}, type ${text}, auth_id ${text}, data ${text} NOT NULL,
      PRIMARY KEY (tenant, device, type, auth_id)
    ) ${keyed};
    ${only('sqlite', 'CREATE UNIQUE INDEX credentials_by_auth_id ON credentials (tenant, type, auth_id)')}
    ${only('postgres', 'CREATE UNIQUE INDEX credentials_by_auth_id ON credentials (auth_id, type, tenant)')}
    ${only('sqlite', 'CREATE TABLE changes (id INTEGER PRIMARY KEY AUTOINCREMENT, made_at INTEGER NOT NULL, data TEXT NOT NULL) STRICT')}
    ${only('postgres', 'CREATE TABLE changes (id BIGINT PRIMARY KEY, made_at BIGINT NOT NULL, data TEXT NOT NULL)')}`,

  // No record is rewritten. Those that are nested deeper than SQLite reads are left out of the new tables.
  ({ text, integer, keyed, only }) => `
    CREATE TABLE device_counts (tenant ${text} PRIMARY KEY, count ${integer} NOT NULL) ${keyed};
    CREATE TABLE via_counts (
      tenant ${text}, gateway ${text}, count ${integer} NOT NULL, PRIMARY KEY (tenant, gateway)
    ) ${keyed};
    CREATE TABLE registration_limits (
      tenant ${text}, name ${text}, value ${integer} NOT NULL, PRIMARY KEY (tenant, name)
    ) ${keyed};
    CREATE TABLE pending_events (tenant ${text}, device ${text}, gateway ${text}, PRIMARY KEY (tenant, device)) ${keyed};
    ${only(
      'sqlite',
      `INSERT INTO device_counts SELECT tenant, count(*) FROM devices GROUP BY tenant;
       INSERT INTO via_counts SELECT tenant, value, count(*)
         FROM devices, json_each(iif(json_valid(data), data, '{}'), '$.via')
         WHERE instr(data, '"via"') GROUP BY tenant, value;
       INSERT INTO registration_limits SELECT tenants.id, key, value
         FROM tenants, json_each(iif(json_valid(data), data, '{}'), '$."registration-limits"')
         WHERE key IN ('max-devices', 'max-credentials-per-device') AND type = 'integer'
           AND value BETWEEN 0 AND 9007199254740991`,
    )}`,

  ({ text, integer, real, blob, keyed, unlogged, only }) => `
    ${only('postgres', 'CREATE UNLOGGED TABLE continuity (id integer PRIMARY KEY); INSERT INTO continuity VALUES (1)')}
    ${only(
      'postgres',
      `CREATE FUNCTION json_or_empty(data text) RETURNS json IMMUTABLE LANGUAGE plpgsql AS
         $$ BEGIN RETURN data::json; EXCEPTION WHEN statement_too_complex THEN RETURN '{}'; END $$`,
    )}
    CREATE TABLE last_gateways (
      tenant ${text}, device ${text}, gateway ${text} NOT NULL, set_at ${integer} NOT NULL, PRIMARY KEY (tenant, device)
    ) ${keyed};
    CREATE TABLE instance_entries (
      tenant ${text}, device ${text}, instance ${text} NOT NULL, since ${integer} NOT NULL, expires_at ${integer},
      PRIMARY KEY (tenant, device)
    ) ${keyed};
    CREATE INDEX instance_entries_by_expiry ON instance_entries (tenant, expires_at) WHERE expires_at IS NOT NULL;
    CREATE TABLE instance_counts (tenant ${text} PRIMARY KEY, count ${integer} NOT NULL) ${keyed};
    CREATE TABLE tokens (
      hash ${text} PRIMARY KEY, tenant ${text} NOT NULL, name ${text} NOT NULL, read_only ${integer} NOT NULL,
      created_at ${integer} NOT NULL, UNIQUE (tenant, name)
    ) ${keyed};
    CREATE TABLE reporters (
      id ${integer} PRIMARY KEY, instance ${text} NOT NULL, sequence ${integer} NOT NULL, reported_at ${integer} NOT NULL
    ) ${keyed};
    CREATE TABLE connections (
      tenant ${text}, device ${text}, reporter ${integer}, connected_at ${integer} NOT NULL, address ${text}, via ${text},
      PRIMARY KEY (tenant, device, reporter)
    ) ${keyed};
    CREATE INDEX connections_by_reporter ON connections (reporter);
    CREATE TABLE device_status (
      tenant ${text}, device ${text}, seen_at ${integer},
      disconnect_seen_at ${integer}, disconnect_at ${integer}, disconnect_reason ${text},
      refusal_at ${integer}, refusal_reason ${text},
      login_at ${integer}, login_type ${text}, login_proof ${text}, PRIMARY KEY (tenant, device)
    ) ${keyed};
    ALTER TABLE credentials ADD COLUMN newest_secret ${text};
    CREATE TABLE crls (
      tenant ${text}, issuer ${text}, name ${text} NOT NULL, digest ${text} NOT NULL, count ${integer} NOT NULL,
      scope ${text} NOT NULL, number ${text}, this_update ${integer} NOT NULL, next_update ${integer},
      PRIMARY KEY (tenant, issuer)
    ) ${keyed};
    CREATE TABLE revoked_certificates (
      tenant ${text}, issuer ${text}, bucket ${text}, serials ${text} NOT NULL, PRIMARY KEY (tenant, issuer, bucket)
    );
    CREATE TABLE usage (
      tenant ${text}, resource ${text}, period_start ${integer}, source ${text},
      amount ${real} NOT NULL, expires_at ${integer} NOT NULL, PRIMARY KEY (tenant, resource, period_start, source)
    ) ${keyed};
    CREATE TABLE instances (id ${text} PRIMARY KEY, data ${text} NOT NULL, seen_at ${integer} NOT NULL) ${keyed};
    CREATE ${unlogged} TABLE relayed_messages (
      recipient ${text} NOT NULL, message ${text} NOT NULL, size ${integer} NOT NULL, expires_at ${integer} NOT NULL
    );
    CREATE TABLE command_links (instance ${text} PRIMARY KEY, link ${text} NOT NULL, expires_at ${integer} NOT NULL) ${keyed};
    CREATE TABLE passed_commands (
      recipient ${text} NOT NULL, sender ${text} NOT NULL, number ${integer} NOT NULL, tenant ${text} NOT NULL,
      expires_at ${integer} NOT NULL, body ${blob} NOT NULL
    );
    CREATE INDEX passed_commands_by_recipient ON passed_commands (recipient);
    CREATE TABLE command_ledgers (
      tenant ${text} PRIMARY KEY, last_number ${integer} NOT NULL, bytes ${integer} NOT NULL,
      due_at ${integer}, first_ended_at ${integer},
      queued ${integer} NOT NULL, sent ${integer} NOT NULL, delivered ${integer} NOT NULL, answered ${integer} NOT NULL,
      unconfirmed ${integer} NOT NULL, expired ${integer} NOT NULL, cancelled ${integer} NOT NULL, failed ${integer} NOT NULL
    ) ${keyed};
    CREATE TABLE commands (
      tenant ${text}, id ${text}, key ${text}, made_at ${integer} NOT NULL, expires_at ${integer} NOT NULL,
      ended_at ${integer} NOT NULL, waits ${integer} NOT NULL, max_attempts ${integer} NOT NULL,
      is_cancelled ${integer} NOT NULL, device_count ${integer} NOT NULL, open_count ${integer} NOT NULL,
      size ${integer} NOT NULL, data ${text} NOT NULL, PRIMARY KEY (tenant, id)
    );
    CREATE INDEX commands_by_key ON commands (key, tenant);
    CREATE INDEX commands_by_end ON commands (tenant, ended_at, id);
    CREATE TABLE command_payloads (command ${text} PRIMARY KEY, tenant ${text} NOT NULL, payload ${blob} NOT NULL);
    CREATE TABLE deliveries (
      command ${text}, device ${text}, tenant ${text} NOT NULL, state ${text} NOT NULL, attempts ${integer} NOT NULL,
      failures ${integer} NOT NULL, reason ${text}, due_at ${integer}, for_link ${text},
      link ${text}, subscription ${text}, offered_at ${integer} NOT NULL, PRIMARY KEY (command, device)
    ) ${keyed};
    CREATE INDEX deliveries_by_device ON deliveries (tenant, device, command);
    CREATE INDEX open_deliveries ON deliveries (device, tenant, command)
      WHERE CASE WHEN state IN ('queued', 'sent') THEN 1 END = 1;
    CREATE INDEX due_deliveries ON deliveries (tenant, due_at) WHERE due_at IS NOT NULL;
    CREATE TABLE command_responses (
      command ${text}, device ${text}, tenant ${text} NOT NULL, status ${integer} NOT NULL, content_type ${text},
      size ${integer} NOT NULL, payload ${blob} NOT NULL, PRIMARY KEY (command, device)
    );
    CREATE TABLE command_waits (tenant ${text}, device ${text}, name ${text}, PRIMARY KEY (tenant, device, name)) ${keyed};
    CREATE INDEX command_waits_by_name ON command_waits (name, tenant);
    CREATE TABLE failure_reports (
      command ${text} PRIMARY KEY, tenant ${text} NOT NULL, device ${text} NOT NULL, due_at ${integer} NOT NULL
    ) ${keyed};
    CREATE INDEX due_failure_reports ON failure_reports (tenant, due_at);
  `,
];

const TYPES = {
  sqlite: {
    text: 'TEXT',
    integer: 'INTEGER',
    real: 'REAL',
    blob: 'BLOB',
    keyed: 'STRICT, WITHOUT ROWID',
    unlogged: '',
  },
  postgres: {
    text: 'TEXT COLLATE "C"',
    integer: 'BIGINT',
    real: 'DOUBLE PRECISION',
    blob: 'BYTEA',
    keyed: '',
    unlogged: 'UNLOGGED',
  },
};

/** PostgreSQL's format 1 has the first three migrations. */
const UNNUMBERED = { sqlite: 0, postgres: 2 };

export function currentVersion({ kind }: Database): number {
  return MIGRATIONS.length - UNNUMBERED[kind];
}

/** The transaction must have the lock on all records, since another process may be doing the same. */
export async function migrate(database: Database, transaction: Transaction): Promise<void> {
  const { kind } = database;
  const [version, current] = [await database.version(transaction), currentVersion(database)];
  if (version === current) return;
  if (version > current) {
    throw new UserError(`it has schema version ${version} and this Mooring knows ${current}; upgrade Mooring`);
  }
  const words: Words = { ...TYPES[kind], only: (wanted, sql) => (wanted === kind ? `${sql};` : '') };
  for (const script of MIGRATIONS.slice(version === 0 ? 0 : version + UNNUMBERED[kind])) {
    await transaction.script(script(words));
  }
  if (kind === 'sqlite' && version < 3) await fillNewestSecrets(transaction);
  await database.setVersion(transaction, current);
}
