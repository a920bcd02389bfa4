import { randomBytes } from 'node:crypto';
import type { LiveTraceApi, LiveTraceListener, LiveTraceOrder } from '../../../mailboxes/console.ts';
import type { Trace, TraceEvent, TraceList, TraceRequest, TraceSummary } from '../../../observability/console-api.ts';
import { LiveTraceBudget } from '../../../observability/live-trace-budget.ts';
import type { Logger } from '../../../observability/log.ts';
import type { BatchChannel } from '../../../runtime/batch-channel.ts';
import { HttpError } from '../../../util/http-error.ts';
import type { ActorChannels } from './actor-channels.ts';
import type { Caller } from './site/instance-api.ts';
import { type Site, SiteTrace } from './site/site-trace.ts';

const MAX_RUNNING = 8;
const MAX_ENDED = 8;
/** A trace may hold payloads, so it is not kept for long. */
const KEPT_MS = 600_000;

interface KeptTrace {
  readonly order: LiveTraceOrder;
  readonly startedAt: number;
  readonly endsAt: number;
  readonly events: TraceEvent[];
  readonly budget: LiveTraceBudget;
  readonly elsewhere: SiteTrace;
  state: Trace['state'];
  /** For its end, and after that for its removal. */
  timer: NodeJS.Timeout;
}

/** The operators' traces: starts them on the actors and the other instances, collects their events, and ends them. */
export class LiveTraces implements LiveTraceListener {
  readonly #channels: ActorChannels;
  readonly #site: Site;
  readonly #log: Logger;
  readonly #running = new Map<string, KeptTrace>();
  /** In the order in which they ended. */
  readonly #ended = new Map<string, KeptTrace>();

  constructor(channels: ActorChannels, site: Site, log: Logger) {
    this.#site = site;
    this.#channels = channels;
    this.#log = log;
  }

  async start(
    { payloads = false, seconds, ...filter }: TraceRequest & { seconds: number },
    caller: Caller,
  ): Promise<Trace> {
    if (this.#running.size >= MAX_RUNNING) {
      const ids = [...this.#running.keys()].join(', ');
      throw new HttpError(429, `${MAX_RUNNING} traces are running. Stop one, or wait until it ends: ${ids}`);
    }
    const [id, startedAt] = [randomBytes(6).toString('hex'), Date.now()];
    const order = { id, filter, payloads, clockOffset: startedAt - performance.now() };
    const request = { id, filter, payloads, caller: { ...caller, console: this.#site.membership.describeSelf().name } };
    const trace: KeptTrace = {
      order,
      elsewhere: new SiteTrace(this.#site, request, (event) => this.traced(id, event)),
      startedAt,
      endsAt: startedAt + seconds * 1000,
      events: [],
      budget: new LiveTraceBudget(),
      state: 'running',
      timer: setTimeout(() => this.#end(trace, 'expired'), seconds * 1000),
    };
    this.#running.set(id, trace);
    this.#log.info({ ...caller, trace: id, ...filter, payloads, seconds }, 'an operator started a trace');
    await Promise.all([this.#channels.startTrace(order), trace.elsewhere.start()]);
    return view(trace, 0);
  }

  list(): TraceList {
    return { traces: [...this.#ended.values(), ...this.#running.values()].reverse().map(summaryOf) };
  }

  read(id: string, after: number): Trace {
    return view(this.#find(id), after);
  }

  stop(id: string, after: number, caller: Caller): Trace {
    const trace = this.#find(id);
    if (trace.state === 'running') this.#end(trace, 'stopped', caller);
    return view(trace, after);
  }

  /** For an actor that has restarted. */
  resume(channel: BatchChannel<LiveTraceApi>): void {
    for (const { order } of this.#running.values()) channel.tell('startTrace', order);
  }

  traced(id: string, event: TraceEvent): void {
    const trace = this.#running.get(id);
    if (trace === undefined) return;
    trace.events.push(event);
    trace.budget.spend(event);
    if (trace.budget.isSpent) this.#end(trace, 'full');
  }

  close(): void {
    for (const { elsewhere } of this.#running.values()) elsewhere.stop();
    for (const { timer } of [...this.#running.values(), ...this.#ended.values()]) clearTimeout(timer);
  }

  #find(id: string): KeptTrace {
    const trace = this.#running.get(id) ?? this.#ended.get(id);
    if (trace === undefined)
      throw new HttpError(404, 'No trace has this id. It has been removed, or the adapter has restarted');
    return trace;
  }

  #end(trace: KeptTrace, state: Trace['state'], caller: Caller = {}): void {
    const { id } = trace.order;
    trace.state = state;
    clearTimeout(trace.timer);
    trace.timer = setTimeout(() => this.#forget(id), KEPT_MS);
    this.#running.delete(id);
    this.#ended.set(id, trace);
    if (this.#ended.size > MAX_ENDED) this.#forget(this.#ended.keys().next().value as string);
    this.#channels.stopTrace(id);
    trace.elsewhere.stop();
    this.#log.info({ ...caller, trace: id, state, events: trace.events.length }, 'a trace ended');
  }

  #forget(id: string): void {
    clearTimeout(this.#ended.get(id)?.timer);
    this.#ended.delete(id);
  }
}

function summaryOf({ order: { id, filter, payloads }, startedAt, endsAt, state }: KeptTrace): TraceSummary {
  return { id, filter, payloads, startedAt, endsAt, state };
}

function view(trace: KeptTrace, after: number): Trace {
  return {
    ...summaryOf(trace),
    missing: trace.elsewhere.missing,
    events: trace.events.slice(after),
    next: trace.events.length,
  };
}
