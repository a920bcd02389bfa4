import { tenantIn } from '../hono/addresses.ts';
import { type Failure, failure, isFailure } from '../hono/failure.ts';
import type { LinkStatus } from '../observability/status.ts';
import { monotonicNow } from '../util/clock.ts';
import { Shares } from '../util/shares.ts';
import { TransientMap } from '../util/transient-map.ts';
import { SleepingWatchdog, startWatchdog } from '../util/watchdog.ts';
import type { AmqpClient } from './client.ts';
import { runOfCopies } from './message-run.ts';
import type { SendFailure } from './outcome.ts';
import { type SendPolicy, SendQueue } from './send-queue.ts';

const CHECK_INTERVAL_MS = 50;
const IDLE_CHECK_INTERVAL_MS = 1000;
const MAX_LISTED_LINKS = 500;
const MAX_QUEUED_PER_ADDRESS = 16_384;
/** In the place of the time at which a queue was last used. */
const RELEASED = -1;

export interface SendQueuesOptions extends SendPolicy {
  /** An unused link is closed after this long. 0: only to make room for another. */
  readonly idleTimeoutMs: number;
  /** One tenant can keep half of them busy. */
  readonly maxLinks: number;
}

/** The senders of one connection, by address. */
export class SendQueues {
  readonly #client: AmqpClient;
  readonly #options: SendQueuesOptions;
  /** Those with a deadline to watch, so that idle tenants cost nothing. */
  readonly #busy = new TransientMap<string, SendQueue>();
  /** The others, in the order in which they became idle. */
  readonly #idle = new TransientMap<string, SendQueue>();
  readonly #busyShares: Shares;
  readonly #deadlines = new SleepingWatchdog(CHECK_INTERVAL_MS, (now) => this.#expire(now));
  readonly #stopIdleChecks: () => void;

  constructor(client: AmqpClient, options: SendQueuesOptions) {
    this.#client = client;
    this.#options = options;
    this.#busyShares = new Shares(options.maxLinks);
    this.#stopIdleChecks = startWatchdog(IDLE_CHECK_INTERVAL_MS, (now) => {
      if (options.idleTimeoutMs > 0) this.#closeIdle(now - options.idleTimeoutMs);
    });
    client.whenUp.add(() => {
      for (const queue of this.#busy.values()) queue.pump();
    });
  }

  get depth(): number {
    let depth = 0;
    for (const queue of this.#busy.values()) depth += queue.depth;
    return depth;
  }

  /** For use in this turn only: a queue that is kept may be closed, or its deadlines missed. */
  get(address: string): SendQueue | Failure {
    let queue = this.#busy.get(address);
    if (queue !== undefined) return queue;
    if (!this.#busyShares.take(tenantIn(address))) {
      return failure('link-refused', `the tenant is using its whole share of ${this.#options.maxLinks} links`);
    }
    queue = this.#idle.get(address);
    if (queue === undefined) {
      const isFull = this.#busy.size + this.#idle.size >= this.#options.maxLinks;
      const longestIdle = isFull ? this.#idle.values().next().value : undefined;
      if (longestIdle !== undefined) this.#close(longestIdle);
      queue = new SendQueue(this.#client, address, this.#options);
    } else this.#idle.delete(address);
    this.#busy.set(address, queue);
    this.#deadlines.wake();
    return queue;
  }

  /** Begins to attach the link, for a message that is about to come. */
  prepare(address: string): void {
    const queue = this.get(address);
    if (!isFailure(queue)) queue.prepare();
  }

  /** Resolves to nothing if every copy of the message was accepted. */
  send(address: string, message: Uint8Array, copies = 1): Promise<SendFailure | undefined> {
    return new Promise((finish) => {
      const queue = this.get(address);
      if (isFailure(queue)) finish(queue);
      else if (queue.depth >= MAX_QUEUED_PER_ADDRESS) finish(failure('no-credit', `${address} is too far behind`));
      else queue.offer(runOfCopies(message, copies, finish), monotonicNow());
    });
  }

  /** Has the link closed at the next check if it is idle then, without waiting for the idle timeout. */
  release(address: string): void {
    const queue = this.#busy.get(address);
    if (queue !== undefined) queue.usedAt = RELEASED;
  }

  /** The busiest first. */
  status(): LinkStatus[] {
    const listed = [this.#busy, this.#idle].flatMap((queues) => [...queues.values().take(MAX_LISTED_LINKS)]);
    return listed.slice(0, MAX_LISTED_LINKS).map((queue) => queue.status());
  }

  close(): void {
    this.#stopIdleChecks();
    this.#deadlines.sleep();
    for (const queue of [...this.#busy.values(), ...this.#idle.values()]) queue.close();
    this.#busy.clear();
    this.#idle.clear();
  }

  #expire(now: number): 'busy' | 'idle' {
    for (const queue of this.#busy.values()) {
      queue.expire(now);
      if (queue.depth > 0) continue;
      this.#busy.delete(queue.address);
      this.#busyShares.giveBack(tenantIn(queue.address));
      if (queue.usedAt === RELEASED) this.#close(queue);
      else this.#idle.set(queue.address, queue);
    }
    return this.#busy.size > 0 ? 'busy' : 'idle';
  }

  #closeIdle(unusedSince: number): void {
    for (const queue of this.#idle.values()) {
      if (queue.usedAt > unusedSince) return;
      this.#close(queue);
    }
  }

  #close(queue: SendQueue): void {
    this.#idle.delete(queue.address);
    queue.close();
  }
}
