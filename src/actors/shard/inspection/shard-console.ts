import { randomBytes } from 'node:crypto';
import type { MessagePort } from 'node:worker_threads';
import { failure } from '../../../hono/failure.ts';
import type {
  ConnectionQuery,
  FoundConnections,
  ShardConsoleApi,
  ShardTotals,
  TraceListener,
  TraceOrder,
} from '../../../mailboxes/console.ts';
import { TraceWriter } from '../../../mailboxes/trace-writer.ts';
import type { ConnectionDetails, ConnectionSummary } from '../../../observability/console-api.ts';
import { BatchChannel } from '../../../runtime/batch-channel.ts';
import type { Client } from '../session/host.ts';
import type { Session } from '../session/session.ts';
import type { Shard } from '../shard.ts';
import { detailsOf, summaryOf } from './descriptions.ts';
import { DeviceTrace } from './live-trace/live-trace.ts';
import { ShardTraces } from './live-trace/live-traces.ts';
import { ConnectionSearch } from './search.ts';

const BY_OPERATOR = failure('disconnected-by-operator', 'an operator has ended the connection');
/** How many connections a new trace announces. Any others appear with their first packet. */
const MAX_FOUND = 20;

/** Answers main's questions for the console. */
export class ShardConsole implements ShardConsoleApi {
  readonly #shard: Shard;
  readonly #name: string;
  /** New with each start, so that an old id never names somebody else's connection. */
  readonly #idPrefix = randomBytes(3).toString('hex');
  readonly #main = new BatchChannel<TraceListener>('main');
  readonly #search: ConnectionSearch;
  readonly #traces = new Map<string, DeviceTrace>();

  constructor(shard: Shard, name: string) {
    this.#shard = shard;
    this.#name = name;
    this.#search = new ConnectionSearch(shard.sessions, this.#idPrefix);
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
    return session && detailsOf(session, id, this.#shard.refusals, this.#name);
  }

  disconnect(id: string): ConnectionSummary | undefined {
    const session = this.#sessionWith(id);
    const summary = session && this.#summaryOf(session);
    session?.close(BY_OPERATOR);
    return summary;
  }

  totals(): ShardTotals {
    return this.#shard.totals();
  }

  startTrace(order: TraceOrder): void {
    const shard = this.#shard;
    const trace = new DeviceTrace(new TraceWriter(order, this.#main), this.#idOf);
    this.#traces.set(order.id, trace);
    shard.setTraces(shard.traces ?? new ShardTraces(this.#traces, shard.view));
    void this.#search.find({ ...order.filter, limit: MAX_FOUND }).then(({ first }) => {
      for (const { session } of first) if (session.isOpen) trace.follow(session);
    });
  }

  stopTrace(id: string): void {
    this.#traces.delete(id);
    if (this.#traces.size === 0) this.#shard.setTraces(undefined);
  }

  readonly #idOf = ({ id }: Client): string => `${this.#idPrefix}-${id}`;

  #sessionWith(id: string): Session | undefined {
    const session = this.#shard.sessions.get(Number(id.slice(this.#idPrefix.length + 1)));
    return session?.isOpen && this.#idOf(session) === id ? session : undefined;
  }

  #summaryOf(session: Session): ConnectionSummary {
    return summaryOf(session, this.#idOf(session), this.#shard.refusals);
  }
}
