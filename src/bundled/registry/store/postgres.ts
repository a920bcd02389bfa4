import { setTimeout as sleep } from 'node:timers/promises';
import { PostgresAdapter, PostgresIntrospector, PostgresQueryCompiler, type QueryResult } from 'kysely';
import pg from 'pg';
import { monotonicNow } from '../../../util/clock.ts';
import { within } from '../../../util/within.ts';
import type { Connection, Database, Role, Row, Transaction, WriteTerms } from './database.ts';
import { causeOf, lockCall, outageError, PostgresConnection, TYPES } from './postgres-connection.ts';
import { parsePostgresUrl } from './postgres-url.ts';
import { WriteTurns } from './write-turns.ts';

const CONNECT_TIMEOUT_MS = 3000;
/** After so long without an answer, the server counts as lost. A command may have a million rows to change. */
const TIMEOUT_MS: Record<Role, number> = { lookups: 3000, management: 9000, command: 600_000 };
const MIN_SEARCH_TIMEOUT_MS = 60_000;
/** Frees the locks of a writer whose machine is lost. */
const MAX_IDLE_WRITER_MS = 10_000;
/** So that a flood of lookups in an outage is no flood of connections. */
const RECONNECT_DELAY_MS = 100;
/** A search or a writer may have to wait for others to give their connections back. */
const POOL_WAIT_MS = 9000;
const POOL_WAS_FULL = 'timeout exceeded when trying to connect';
/** Statistics of a queue are soon wrong. A step that is ruled out here but needed would be compiled, as too costly. */
const BY_INDEX = ['enable_seqscan', 'enable_bitmapscan', 'enable_sort', 'enable_hashjoin', 'enable_mergejoin', 'jit']
  .map((setting) => `SET LOCAL ${setting} = off;`)
  .join(' ');

/** Each kind of work has its own, so that lookups never wait for a search or for a writer that waits for a lock. */
type Pools = Record<'queries' | 'snapshots' | 'writes', pg.Pool>;

/** Whichever of a URL's servers is the primary. It is looked for again when it fails. */
export class PostgresDatabase implements Database {
  readonly kind = 'postgres';
  readonly name: string;
  readonly dialect: Database['dialect'] = {
    createAdapter: () => new PostgresAdapter(),
    createQueryCompiler: () => new PostgresQueryCompiler(),
    createIntrospector: (db) => new PostgresIntrospector(db),
  };
  readonly #servers: readonly string[];
  readonly #timeoutMs: number;
  readonly #writers = new WriteTurns();
  #primary: Promise<Pools> | undefined;
  #isClosed = false;

  constructor(url: string, role: Role) {
    ({ shown: this.name, servers: this.#servers } = parsePostgresUrl(url));
    this.#timeoutMs = TIMEOUT_MS[role];
  }

  query(sql: string, parameters?: readonly unknown[]): Promise<QueryResult<Row>> {
    return this.#borrow('queries', (connection) => connection.query(sql, parameters));
  }

  read<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result> {
    return this.#borrow('snapshots', async (connection) => {
      const timeoutMs = Math.max(this.#timeoutMs, MIN_SEARCH_TIMEOUT_MS);
      // Compiling a search takes longer than it saves.
      await connection.script(`BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
        SET LOCAL statement_timeout = ${timeoutMs}; SET LOCAL jit = off`);
      connection.timeoutMs = timeoutMs;
      return work(connection).finally(() => connection.rollBack());
    });
  }

  write<Result>(work: (transaction: Transaction) => Promise<Result>, terms: WriteTerms): Promise<Result> {
    return this.#writers.take(terms.exclusive, terms.deadline, () =>
      this.#borrow('writes', async (connection) => {
        try {
          await this.#begin(connection, terms);
          const result = await work(connection);
          await (terms.commits ? connection.commit() : connection.rollBack());
          return result;
        } catch (error) {
          await connection.rollBack();
          throw error;
        }
      }),
    );
  }

  async version(connection: Connection): Promise<number> {
    // Asked of the catalog itself, since a cached answer could be from before the wait for a lock.
    const { rows } = await connection.query(
      "SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'mooring_format'",
    );
    if (rows.length === 0) return 0;
    return (await connection.query('SELECT version FROM mooring_format')).rows[0]?.version as number;
  }

  setVersion(transaction: Transaction, version: number): Promise<void> {
    return transaction.script(`CREATE TABLE IF NOT EXISTS mooring_format (version integer NOT NULL);
      DELETE FROM mooring_format; INSERT INTO mooring_format VALUES (${version})`);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    if (this.#primary) await within(CONNECT_TIMEOUT_MS, this.#leave(this.#primary));
  }

  async #begin(connection: PostgresConnection, terms: WriteTerms): Promise<void> {
    const { exclusive, shared, deadline, isByIndex } = terms;
    const waitMs = Math.max(1, Math.ceil(deadline - monotonicNow()));
    connection.timeoutMs = waitMs + CONNECT_TIMEOUT_MS;
    // At this level, what is read after a lock has all that its last holder wrote.
    await connection.script(`BEGIN ISOLATION LEVEL READ COMMITTED; ${isByIndex ? BY_INDEX : ''}
      SET LOCAL idle_in_transaction_session_timeout = ${MAX_IDLE_WRITER_MS}; SET LOCAL lock_timeout = ${waitMs};
      SELECT ${shared === undefined ? '' : `${lockCall(shared, true)}, `}${lockCall(exclusive)};
      SET LOCAL lock_timeout = ${this.#timeoutMs - 1000}`);
    connection.timeoutMs = this.#timeoutMs;
  }

  async #borrow<Result>(pool: keyof Pools, use: (connection: PostgresConnection) => Promise<Result>): Promise<Result> {
    if (this.#isClosed) throw outageError(new Error('the registry is stopping'));
    this.#primary ??= this.#findPrimary();
    const primary = this.#primary;
    const leave = (): void => void this.#leave(primary);
    const client = await (await primary)[pool].connect().catch((error) => {
      if (error.message === POOL_WAS_FULL) throw outageError(new Error('no connection became free in time'));
      leave();
      throw outageError(error);
    });
    const connection = new PostgresConnection(client, this.#timeoutMs, leave);
    try {
      return await use(connection);
    } finally {
      connection.release();
    }
  }

  async #findPrimary(): Promise<Pools> {
    const candidates = this.#servers.map(poolsOf);
    const found = firstUsable(candidates);
    const primary = await found.catch(() => undefined);
    for (const pools of candidates) if (pools !== primary) void end(pools);
    return found.catch(({ errors }: AggregateError) => {
      setTimeout(() => (this.#primary = undefined), RECONNECT_DELAY_MS).unref();
      throw outageError(new Error(errors.map(causeOf).join('; ')));
    });
  }

  /** Its idle connections are likely to be dead too. Those in use finish their work. */
  async #leave(primary: Promise<Pools>): Promise<void> {
    if (this.#primary !== primary) return;
    this.#primary = undefined;
    await primary.then(end, () => {});
  }
}

/** While a silent server keeps us waiting, the others are asked again, since one of them may be promoted meanwhile. */
function firstUsable(candidates: readonly Pools[]): Promise<Pools> {
  const unanswered = new Set(candidates);
  async function ask(pools: Pools): Promise<Pools> {
    try {
      (await pools.queries.connect()).release();
      unanswered.clear();
      return pools;
    } catch (error) {
      unanswered.delete(pools);
      if (unanswered.size > 0) await sleep(RECONNECT_DELAY_MS);
      if (unanswered.size === 0) throw error;
      return ask(pools);
    }
  }
  return Promise.any(candidates.map(ask));
}

function poolsOf(connectionString: string): Pools {
  const poolOf = (max: number, connectionTimeoutMillis: number): pg.Pool =>
    // A connection's failure also fails its next statement, and is dealt with there.
    new pg.Pool({
      connectionString,
      max,
      types: TYPES,
      fallback_application_name: 'mooring',
      connectionTimeoutMillis,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      allowExitOnIdle: true,
      onConnect: (client) => requireUsable(client.on('error', () => {})),
    }).on('error', () => {});
  return {
    queries: poolOf(4, CONNECT_TIMEOUT_MS),
    snapshots: poolOf(2, POOL_WAIT_MS),
    writes: poolOf(6, POOL_WAIT_MS),
  };
}

/** A standby may lag, and would let a disabled device in. */
async function requireUsable(client: pg.ClientBase): Promise<void> {
  const asked = client.query("SELECT pg_is_in_recovery() AS standby, current_setting('server_encoding') AS encoding");
  const server = (await within(CONNECT_TIMEOUT_MS, asked))?.rows[0];
  if (server === undefined) throw new Error('the server does not answer');
  if (server.standby) throw new Error('the server is a standby');
  if (server.encoding !== 'UTF8') throw new Error(`its encoding is ${server.encoding}: create it with ENCODING 'UTF8'`);
}

async function end(pools: Pools): Promise<void> {
  await Promise.all(Object.values(pools).map((pool) => pool.end()));
}
