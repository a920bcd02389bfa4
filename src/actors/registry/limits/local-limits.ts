import { setTimeout as sleep } from 'node:timers/promises';
import { type Failure, failure } from '../../../hono/failure.ts';
import type { Meter } from '../../../hono/model.ts';
import type { AdmittedConnection } from '../../../mailboxes/registry.ts';
import type { TenantUsage } from '../../../observability/status.ts';
import type { ActorContext } from '../../../runtime/actor.ts';
import { currentTime } from '../../../util/clock.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import type { Reports } from '../reports.ts';
import { Accounts, SAVE_INTERVAL_MS } from './accounts.ts';
import { ConnectionIndex, type ShardConnections } from './connection-index.ts';
import type { Dismiss, GivenLimits, LimitEvents, Limits, ShardLimits } from './limits.ts';

/** A device may have just left another instance, whose count says so only after this long. */
const MOVE_WAIT_MS = 3 * SAVE_INTERVAL_MS;

export class LocalLimits implements Limits {
  readonly #accounts: Accounts;
  readonly #connections: ConnectionIndex;

  constructor(context: ActorContext, idleMs: number, events: LimitEvents, reports: Reports) {
    this.#accounts = new Accounts(context, idleMs, events, reports);
    this.#connections = new ConnectionIndex(context);
  }

  open(tenantId: string, given: GivenLimits): Eventually<Meter> {
    return andThen(this.#accounts.open(tenantId, given), ({ meter }) => meter);
  }

  addShard(dismiss: Dismiss): ShardLimits {
    const [accounts, index] = [this.#accounts, this.#connections];
    const shard: ShardConnections = { open: true, connections: new Map(), dismiss };
    return {
      admit: (connection, counts) =>
        andThen(this.#admit(shard, connection, counts), (refusal) =>
          refusal?.reason === 'tenant-connection-limit' && accounts.of(connection.tenantId).isFullElsewhere
            ? sleep(MOVE_WAIT_MS).then(() => this.#admit(shard, connection, counts))
            : refusal,
        ),
      release: (connection, isLeaving) => index.release(shard, connection, isLeaving),
      restore(connections) {
        for (const connection of connections) index.add(shard, connection, accounts.of(connection.tenantId));
      },
      close: () => index.close(shard),
    };
  }

  usage(): TenantUsage[] {
    return this.#accounts.usage();
  }

  close(): Promise<void> {
    return this.#accounts.close();
  }

  #admit(shard: ShardConnections, connection: AdmittedConnection, counts: boolean): Eventually<Failure | undefined> {
    const [accounts, index] = [this.#accounts, this.#connections];
    return andThen(
      accounts.of(connection.tenantId).scrapedConnections(),
      (scraped): Eventually<Failure | undefined> => {
        if (!shard.open) return failure('actor-unavailable', 'the shard has stopped');
        const account = accounts.of(connection.tenantId);
        const exceeded = account.checkConnect(scraped, index.wouldTakeOver(connection), currentTime());
        return exceeded === undefined && counts ? index.admit(shard, connection, account) : exceeded;
      },
    );
  }
}
