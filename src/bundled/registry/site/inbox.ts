import { RELAY_WAIT_MS } from '../../../mailboxes/site.ts';
import { monotonicNow } from '../../../util/clock.ts';

const MAX_MESSAGES = 1024;
/** An answer has no further message once it has so many bytes. */
const BATCH_BYTES = 256 * 1024;
/** Well below the time after which an instance no longer counts as alive. */
const COLLECT_WAIT_MS = 2500;

interface Waiting {
  readonly message: string;
  readonly size: number;
  readonly expiresAt: number;
}

/** The messages for one instance that collects them at this registry. */
export class Inbox {
  bytes = 0;
  /** When the instance was last written to the store. */
  savedAt = Number.NEGATIVE_INFINITY;
  readonly #waiting: Waiting[] = [];
  #collectedAt = monotonicNow();
  #answer: ((messages: string[]) => void) | undefined;

  get isCollecting(): boolean {
    return this.#answer !== undefined;
  }

  /** The instance has gone, or uses another registry. */
  get isAbandoned(): boolean {
    return !this.isCollecting && monotonicNow() - this.#collectedAt > COLLECT_WAIT_MS;
  }

  add(message: string, size: number): void {
    if (this.#waiting.length >= MAX_MESSAGES) return;
    this.#waiting.push({ message, size, expiresAt: monotonicNow() + RELAY_WAIT_MS });
    this.bytes += size;
    this.#answer?.(this.#take());
  }

  collect(): Promise<string[]> {
    // An earlier request that still waits came on a connection that is lost.
    this.#answer?.([]);
    return new Promise((resolve) => {
      const answer = (messages: string[]): void => {
        clearTimeout(timer);
        this.#answer = undefined;
        this.#collectedAt = monotonicNow();
        resolve(messages);
      };
      const timer = setTimeout(answer, COLLECT_WAIT_MS, []).unref();
      this.#answer = answer;
      if (this.#waiting.length > 0) answer(this.#take());
    });
  }

  #take(): string[] {
    const [messages, before]: [string[], number] = [[], this.bytes];
    while (this.#waiting.length > 0 && before - this.bytes < BATCH_BYTES) {
      const { message, size, expiresAt } = this.#waiting.shift() as Waiting;
      this.bytes -= size;
      if (expiresAt > monotonicNow()) messages.push(message);
    }
    return messages;
  }
}
