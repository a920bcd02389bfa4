import { hash } from 'node:crypto';
import type { QueryResult } from 'kysely';
import pg from 'pg';
import { within } from '../../../util/within.ts';
import { RegistryError } from '../registry-error.ts';
import { lockedError, type Row, type Transaction } from './database.ts';

const ROWS_PER_FETCH = 500;
/** A lock that was not had in time, and a deadlock. */
const LOCK_CODES = ['55P03', '40P01'];
/** The connection failed, the server lacks resources or was told to stop, or it has become a standby. */
const OUTAGE_CODES = /^(08|53|57|58|25006|25P03)/;
const KEY_TOO_LONG = '54000';

// PostgreSQL's text cannot hold NUL. These escapes keep both the text and its order.
const escaped = (text: string): string => text.replaceAll('\x01', '\x01\x02').replaceAll('\0', '\x01\x01');
const unescaped = (text: string): string => text.replaceAll('\x01\x01', '\0').replaceAll('\x01\x02', '\x01');

function asParameter(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(asParameter);
  return typeof value === 'string' ? escaped(value) : value;
}

/** Values come back as they do from SQLite. */
export const TYPES = new pg.TypeOverrides();
TYPES.setTypeParser(pg.types.builtins.INT8, Number);
TYPES.setTypeParser(pg.types.builtins.NUMERIC, Number);
TYPES.setTypeParser(pg.types.builtins.TEXT, unescaped);

export function outageError(cause: unknown): RegistryError {
  return new RegistryError(503, `The database is unavailable: ${causeOf(cause)}`);
}

export function causeOf(error: unknown): string {
  // A host name with several addresses fails with a code and no message.
  const { message, code = '' } = error as NodeJS.ErrnoException;
  return message.includes('client password must be') ? 'it needs a password' : message || code;
}

/** The call that takes a lock until the transaction ends. A registry in another schema has locks of its own. */
export function lockCall(name: string, isShared = false): string {
  const key = hash('sha256', `mooring/${name}`, 'buffer').readBigInt64BE();
  return `pg_advisory_xact_lock${isShared ? '_shared' : ''}(hashtext(current_schema()) # '${key}'::bigint)`;
}

/** A connection that is on loan from its pool. */
export class PostgresConnection implements Transaction {
  timeoutMs: number;
  readonly #client: pg.PoolClient;
  readonly #onHang: () => void;
  #outage: RegistryError | undefined;

  constructor(client: pg.PoolClient, timeoutMs: number, onHang: () => void) {
    this.#client = client;
    this.timeoutMs = timeoutMs;
    this.#onHang = onHang;
  }

  get isBroken(): boolean {
    return this.#outage !== undefined;
  }

  async query(sql: string, parameters: readonly unknown[] = []): Promise<QueryResult<Row>> {
    const { rows, rowCount } = await this.#send(sql, parameters.map(asParameter));
    return { rows, numAffectedRows: BigInt(rowCount ?? 0) };
  }

  async script(sql: string): Promise<void> {
    await this.#send(sql);
  }

  async *stream(sql: string): AsyncIterable<Row> {
    await this.script(`DECLARE streamed NO SCROLL CURSOR FOR ${sql}`);
    for (;;) {
      const { rows } = await this.query(`FETCH ${ROWS_PER_FETCH} FROM streamed`);
      if (rows.length === 0) return await this.script('CLOSE streamed');
      yield* rows;
    }
  }

  lock(name: string): Promise<void> {
    return this.script(`SELECT ${lockCall(name)}`);
  }

  lockTables(names: readonly string[]): Promise<void> {
    return this.script(`LOCK TABLE ${names.join(', ')} IN EXCLUSIVE MODE`);
  }

  async commit(): Promise<void> {
    const { command } = await this.#send('COMMIT').catch((error) => {
      throw this.#outage ? new RegistryError(503, `${error.message}. The change may or may not be stored`) : error;
    });
    if (command !== 'COMMIT') throw new Error('the transaction went on after one of its statements had failed');
  }

  /** If that fails the connection is closed, which does the same. */
  async rollBack(): Promise<void> {
    await this.script('ROLLBACK').catch((error) => {
      this.#outage ??= outageError(error);
    });
  }

  release(): void {
    this.#client.release(this.isBroken);
  }

  async #send(sql: string, values?: unknown[]): Promise<pg.QueryResult> {
    if (this.#outage) throw this.#outage;
    const result = await within(this.timeoutMs, this.#client.query(sql, values)).catch((error) => {
      throw this.#explained(error);
    });
    if (result !== undefined) return result;
    this.#onHang();
    throw this.#explained(new Error(`it has not answered within ${Math.round(this.timeoutMs / 1000)} s`));
  }

  #explained(error: unknown): unknown {
    if (!(error instanceof pg.DatabaseError) || OUTAGE_CODES.test(error.code ?? '')) {
      this.#outage = outageError(error);
      return this.#outage;
    }
    if (LOCK_CODES.includes(error.code ?? '')) return lockedError();
    if (error.code !== KEY_TOO_LONG) return error;
    return new RegistryError(
      400,
      'The ids and names of a record are too long for PostgreSQL: keep them to 2,600 bytes',
    );
  }
}
