import { type Failure, failure, isFailure } from '../hono/failure.ts';
import type { LinkStatus } from '../observability/status.ts';
import { SleepingWatchdog, startWatchdog } from '../util/watchdog.ts';
import type { AmqpClient } from './client.ts';
import type { SendFailure } from './outcome.ts';
import { Outbox } from './send-queue.ts';

const CHECK_INTERVAL_MS = 50;
const IDLE_CHECK_INTERVAL_MS = 1000;
const MAX_LISTED_LINKS = 500;
const MAX_QUEUED_PER_ADDRESS = 16_384;

export interface OutboxesOptions {
  /** How long a queue may stand still before it fails. 0: for ever. */
  readonly creditTimeoutMs: number;
  /** An unused link is closed after this long. 0: only to make room for another. */
  readonly idleTimeoutMs: number;
  readonly maxLinks: number;
}

/** The senders of one connection, by address. */
export class Outboxes {
  readonly #client: AmqpClient;
  readonly #options: OutboxesOptions;
  readonly #all = new Map<string, Outbox>();
  /** Those with a deadline to watch, so that idle tenants cost nothing. */
  readonly #busy = new Set<Outbox>();
  readonly #deadlines = new SleepingWatchdog(CHECK_INTERVAL_MS, (now) => this.#expire(now));
  readonly #stopIdleChecks: () => void;

  constructor(client: AmqpClient, options: OutboxesOptions) {
    this.#client = client;
    this.#options = options;
    this.#stopIdleChecks = startWatchdog(IDLE_CHECK_INTERVAL_MS, (now) => {
      if (options.idleTimeoutMs > 0) this.#closeIdle(now - options.idleTimeoutMs, Number.POSITIVE_INFINITY);
    });
    client.whenUp.add(() => {
      for (const outbox of this.#busy) outbox.pump();
    });
  }

  get depth(): number {
    let depth = 0;
    for (const outbox of this.#busy) depth += outbox.depth;
    return depth;
  }

  /** For use in this turn only: an outbox that is kept may be closed, or its deadlines missed. */
  get(address: string): Outbox | Failure {
    let outbox = this.#all.get(address);
    if (outbox === undefined) {
      const { maxLinks, creditTimeoutMs } = this.#options;
      if (this.#all.size >= maxLinks) this.#closeIdle(Number.POSITIVE_INFINITY, Math.ceil(maxLinks / 16));
      if (this.#all.size >= maxLinks) return failure('link-refused', `${maxLinks} links are busy already`);
      outbox = new Outbox(this.#client, address, creditTimeoutMs);
      this.#all.set(address, outbox);
    }
    this.#busy.add(outbox);
    this.#deadlines.wake();
    return outbox;
  }

  /** Resolves to nothing if the message was accepted. */
  send(address: string, message: Uint8Array): Promise<SendFailure | undefined> {
    return new Promise((finish) => {
      const outbox = this.get(address);
      if (isFailure(outbox)) finish(outbox);
      else if (outbox.depth >= MAX_QUEUED_PER_ADDRESS) finish(failure('no-credit', `${address} is too far behind`));
      else outbox.offer({ source: message, start: 0, end: message.length, awaitsOutcome: true, finish }, Date.now());
    });
  }

  /** The busiest first. */
  status(): LinkStatus[] {
    const listed = new Set([...this.#busy, ...this.#all.values()]);
    return [...listed].slice(0, MAX_LISTED_LINKS).map((outbox) => outbox.status());
  }

  close(): void {
    this.#stopIdleChecks();
    this.#deadlines.sleep();
    for (const outbox of this.#all.values()) outbox.close();
    this.#all.clear();
    this.#busy.clear();
  }

  #expire(now: number): 'busy' | 'idle' {
    for (const outbox of this.#busy) {
      outbox.expire(now);
      if (outbox.depth === 0) this.#busy.delete(outbox);
    }
    return this.#busy.size > 0 ? 'busy' : 'idle';
  }

  #closeIdle(unusedSince: number, atMost: number): void {
    const idle = [...this.#all.values()].filter((outbox) => !this.#busy.has(outbox) && outbox.usedAt <= unusedSince);
    for (const outbox of idle.sort((a, b) => a.usedAt - b.usedAt).slice(0, atMost)) {
      this.#all.delete(outbox.address);
      outbox.close();
    }
  }
}
