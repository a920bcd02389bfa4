import { setTimeout as sleep } from 'node:timers/promises';
import type { LiveTraceApi, LiveTraceListener, LiveTraceOrder } from '../../../../mailboxes/console.ts';
import type { TraceEvent } from '../../../../observability/console-api.ts';
import { LiveTraceBudget } from '../../../../observability/live-trace-budget.ts';
import type { Logger } from '../../../../observability/log.ts';
import type { BatchChannel } from '../../../../runtime/batch-channel.ts';
import { within } from '../../../../util/within.ts';
import type { ActorChannels } from '../actor-channels.ts';
import type { FollowRequest } from './instance-api.ts';

const MAX_TRACES = 32;
/** A trace ends here when its instance has not asked for so long. That outlasts a change of registry. */
const LEASE_MS = 20_000;
const EVENT_WAIT_MS = 1500;
/** The events of one packet travel together. */
const GATHER_MS = 50;
const BATCH_CHARACTERS = 128 * 1024;

interface GuestTrace {
  readonly order: LiveTraceOrder;
  readonly budget: LiveTraceBudget;
  readonly lease: NodeJS.Timeout;
  /** Those that the other instance has not confirmed, and how many came before them. */
  readonly events: TraceEvent[];
  confirmed: number;
  wake?: (() => void) | undefined;
}

/** This instance's part in the traces that other instances keep. */
export class GuestTraces implements LiveTraceListener {
  readonly #channels: ActorChannels;
  readonly #log: Logger;
  readonly #traces = new Map<string, GuestTrace>();

  constructor(channels: ActorChannels, log: Logger) {
    this.#channels = channels;
    this.#log = log;
  }

  async follow(request: FollowRequest): Promise<TraceEvent[]> {
    const trace = this.#traces.get(request.id);
    if (trace === undefined) return this.#start(request).then(() => []);
    const { events, lease } = trace;
    lease.refresh();
    trace.confirmed += events.splice(0, request.after - trace.confirmed).length;
    if (events.length === 0) await within(EVENT_WAIT_MS, new Promise<void>((wake) => Object.assign(trace, { wake })));
    await sleep(GATHER_MS);
    let room = BATCH_CHARACTERS;
    const firstBeyond = events.findIndex((event) => {
      const isBeyond = room < 0;
      room -= JSON.stringify(event).length;
      return isBeyond;
    });
    return events.slice(0, firstBeyond < 0 ? undefined : firstBeyond);
  }

  stop(id: string): void {
    const trace = this.#traces.get(id);
    if (trace === undefined) return;
    clearTimeout(trace.lease);
    this.#traces.delete(id);
    this.#channels.stopTrace(id);
    this.#log.info({ trace: id }, 'a trace ended');
  }

  /** For an actor that has restarted. */
  resume(channel: BatchChannel<LiveTraceApi>): void {
    for (const { order } of this.#traces.values()) channel.tell('startTrace', order);
  }

  traced(id: string, event: TraceEvent): void {
    const trace = this.#traces.get(id);
    if (trace === undefined || trace.budget.isSpent) return;
    trace.budget.spend(event);
    trace.events.push(event);
    trace.wake?.();
  }

  async #start({ id, filter, payloads, after, caller }: FollowRequest): Promise<void> {
    if (this.#traces.size >= MAX_TRACES) throw new Error('too many traces are running');
    const order = { id, filter, payloads, clockOffset: Date.now() - performance.now() };
    const lease = setTimeout(() => this.stop(id), LEASE_MS).unref();
    this.#traces.set(id, { order, budget: new LiveTraceBudget(), lease, events: [], confirmed: after });
    this.#log.info({ ...caller, trace: id, ...filter, payloads }, 'an operator started a trace');
    await this.#channels.startTrace(order);
  }
}
