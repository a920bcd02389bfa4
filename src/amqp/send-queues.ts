import { type Failure, failure, isFailure } from '../hono/failure.ts';
import type { LinkStatus } from '../observability/status.ts';
import { SleepingWatchdog, startWatchdog } from '../util/watchdog.ts';
import type { AmqpClient } from './client.ts';
import type { SendFailure } from './outcome.ts';
import { SendQueue } from './send-queue.ts';

const CHECK_INTERVAL_MS = 50;
const IDLE_CHECK_INTERVAL_MS = 1000;
const MAX_LISTED_LINKS = 500;
const MAX_QUEUED_PER_ADDRESS = 16_384;

export interface SendQueuesOptions {
  /** How long a queue may stand still before it fails. 0: for ever. */
  readonly creditTimeoutMs: number;
  /** An unused link is closed after this long. 0: only to make room for another. */
  readonly idleTimeoutMs: number;
  readonly maxLinks: number;
}

/** The senders of one connection, by address. */
export class SendQueues {
  readonly #client: AmqpClient;
  readonly #options: SendQueuesOptions;
  readonly #all = new Map<string, SendQueue>();
  /** Those with a deadline to watch, so that idle tenants cost nothing. */
  readonly #busy = new Set<SendQueue>();
  readonly #deadlines = new SleepingWatchdog(CHECK_INTERVAL_MS, (now) => this.#expire(now));
  readonly #stopIdleChecks: () => void;

  constructor(client: AmqpClient, options: SendQueuesOptions) {
    this.#client = client;
    this.#options = options;
    this.#stopIdleChecks = startWatchdog(IDLE_CHECK_INTERVAL_MS, (now) => {
      if (options.idleTimeoutMs > 0) this.#closeIdle(now - options.idleTimeoutMs, Number.POSITIVE_INFINITY);
    });
    client.whenUp.add(() => {
      for (const queue of this.#busy) queue.pump();
    });
  }

  get depth(): number {
    let depth = 0;
    for (const queue of this.#busy) depth += queue.depth;
    return depth;
  }

  /** For use in this turn only: a queue that is kept may be closed, or its deadlines missed. */
  get(address: string): SendQueue | Failure {
    let queue = this.#all.get(address);
    if (queue === undefined) {
      const { maxLinks, creditTimeoutMs } = this.#options;
      if (this.#all.size >= maxLinks) this.#closeIdle(Number.POSITIVE_INFINITY, Math.ceil(maxLinks / 16));
      if (this.#all.size >= maxLinks) return failure('link-refused', `${maxLinks} links are busy already`);
      queue = new SendQueue(this.#client, address, creditTimeoutMs);
      this.#all.set(address, queue);
    }
    this.#busy.add(queue);
    this.#deadlines.wake();
    return queue;
  }

  /** Resolves to nothing if the message was accepted. */
  send(address: string, message: Uint8Array): Promise<SendFailure | undefined> {
    return new Promise((finish) => {
      const queue = this.get(address);
      if (isFailure(queue)) finish(queue);
      else if (queue.depth >= MAX_QUEUED_PER_ADDRESS) finish(failure('no-credit', `${address} is too far behind`));
      else queue.offer({ source: message, start: 0, end: message.length, awaitsOutcome: true, finish }, Date.now());
    });
  }

  /** The busiest first. */
  status(): LinkStatus[] {
    const listed = new Set([...this.#busy, ...this.#all.values()]);
    return [...listed].slice(0, MAX_LISTED_LINKS).map((queue) => queue.status());
  }

  close(): void {
    this.#stopIdleChecks();
    this.#deadlines.sleep();
    for (const queue of this.#all.values()) queue.close();
    this.#all.clear();
    this.#busy.clear();
  }

  #expire(now: number): 'busy' | 'idle' {
    for (const queue of this.#busy) {
      queue.expire(now);
      if (queue.depth === 0) this.#busy.delete(queue);
    }
    return this.#busy.size > 0 ? 'busy' : 'idle';
  }

  #closeIdle(unusedSince: number, atMost: number): void {
    const idle = [...this.#all.values()].filter((queue) => !this.#busy.has(queue) && queue.usedAt <= unusedSince);
    for (const queue of idle.sort((a, b) => a.usedAt - b.usedAt).slice(0, atMost)) {
      this.#all.delete(queue.address);
      queue.close();
    }
  }
}
