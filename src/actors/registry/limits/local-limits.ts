import { type Failure, failure } from '../../../hono/failure.ts';
import type { Meter } from '../../../hono/model.ts';
import type { TenantUsage } from '../../../observability/status.ts';
import type { ActorContext } from '../../../runtime/actor.ts';
import { currentTime } from '../../../util/clock.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import { Accounts } from './accounts.ts';
import { ConnectionIndex, type ShardConnections } from './connection-index.ts';
import type { Dismiss, GivenLimits, LimitEvents, Limits, ShardLimits } from './limits.ts';

export class LocalLimits implements Limits {
  readonly #accounts: Accounts;
  readonly #connections: ConnectionIndex;

  constructor(context: ActorContext, idleMs: number, events: LimitEvents) {
    this.#accounts = new Accounts(context, idleMs, events);
    this.#connections = new ConnectionIndex(context);
  }

  open(tenantId: string, given: GivenLimits): Eventually<Meter> {
    const account = this.#accounts.open(tenantId, given);
    return andThen(account.refreshQuotas(), () => account.meter);
  }

  addShard(dismiss: Dismiss): ShardLimits {
    const [accounts, index] = [this.#accounts, this.#connections];
    const shard: ShardConnections = { open: true, connections: new Map(), dismiss };
    return {
      admit: (connection, counts) =>
        andThen(accounts.of(connection.tenantId).scrapedConnections(), (scraped): Eventually<Failure | undefined> => {
          if (!shard.open) return failure('actor-unavailable', 'the shard has stopped');
          const account = accounts.of(connection.tenantId);
          const exceeded = account.checkConnect(scraped, index.wouldTakeOver(connection), currentTime());
          return exceeded === undefined && counts ? index.admit(shard, connection, account) : exceeded;
        }),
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

  close(): void {
    this.#accounts.close();
  }
}
