import type { MessagePort } from 'node:worker_threads';
import { failure } from '../../../hono/failure.ts';
import type {
  ConnectionQuery,
  FoundConnections,
  LiveTraceListener,
  LiveTraceOrder,
  ShardConsoleApi,
  ShardTotals,
} from '../../../mailboxes/console.ts';
import { LiveTraceWriter } from '../../../mailboxes/live-trace-writer.ts';
import type { ConnectionDetails, ConnectionSummary } from '../../../observability/console-api.ts';
import { BatchChannel } from '../../../runtime/batch-channel.ts';
import type { Client } from '../session/client.ts';
import type { Session } from '../session/session.ts';
import { detailsOf, summaryOf } from './descriptions.ts';
import { LiveTrace } from './live-trace/live-trace.ts';
import { LiveTraces } from './live-trace/live-traces.ts';
import type { ShardObserver } from './observer.ts';
import { ConnectionSearch } from './search.ts';

const BY_OPERATOR = failure('disconnected-by-operator', 'an operator has ended the connection');
/** How many connections a new trace announces. Any others appear with their first packet. */
const MAX_FOUND = 20;

interface InspectedShard {
  readonly sessions: ReadonlyMap<number, Session>;
  readonly pending: { readonly size: number };
  readonly observer: ShardObserver;
  readonly idPrefix: string;
  nameOf(client: Client): string;
}

/** Answers main's questions for the console. */
export class ShardConsole implements ShardConsoleApi {
  readonly #shard: InspectedShard;
  readonly #name: string;
  readonly #main = new BatchChannel<LiveTraceListener>('main');
  readonly #search: ConnectionSearch;
  readonly #traces = new Map<string, LiveTrace>();

  constructor(shard: InspectedShard, name: string) {
    this.#shard = shard;
    this.#name = name;
    this.#search = new ConnectionSearch(shard.sessions, this.#shard.idPrefix);
  }

  open(port: MessagePort): void {
    this.#main.open(port, this);
  }

  close(): void {
    this.#main.close();
  }

  async search(query: ConnectionQuery): Promise<FoundConnections> {
    const { first, total } = await this.#search.find(query);
    return { rows: first.map(({ key, session }) => ({ key, summary: this.#summaryOf(session) })), total };
  }

  describe(id: string): ConnectionDetails | undefined {
    const session = this.#sessionWith(id);
    return session && detailsOf(session, id, this.#shard.observer.refusals, this.#name);
  }

  disconnect(id: string): ConnectionSummary | undefined {
    const session = this.#sessionWith(id);
    const summary = session && this.#summaryOf(session);
    session?.close(BY_OPERATOR);
    return summary;
  }

  totals(): ShardTotals {
    const { sessions, pending, observer } = this.#shard;
    const { logins, refusedLogins, messages } = observer;
    return { connections: Math.max(0, sessions.size - pending.size), logins, refusedLogins, ...messages.totals() };
  }

  startTrace(order: LiveTraceOrder): void {
    const { observer, sessions } = this.#shard;
    const trace = new LiveTrace(new LiveTraceWriter(order, this.#main), this.#shard.nameOf);
    this.#traces.set(order.id, trace);
    observer.live ??= new LiveTraces(this.#traces, sessions);
    void this.#search.find({ ...order.filter, limit: MAX_FOUND }).then(({ first }) => {
      for (const { session } of first) if (session.isOpen) trace.follow(session);
    });
  }

  stopTrace(id: string): void {
    this.#traces.delete(id);
    if (this.#traces.size === 0) this.#shard.observer.live = undefined;
  }

  #sessionWith(id: string): Session | undefined {
    const session = this.#shard.sessions.get(Number(id.slice(this.#shard.idPrefix.length + 1)));
    return session?.isOpen && this.#shard.nameOf(session) === id ? session : undefined;
  }

  #summaryOf(session: Session): ConnectionSummary {
    return summaryOf(session, this.#shard.nameOf(session), this.#shard.observer.refusals);
  }
}
