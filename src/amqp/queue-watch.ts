import { monotonicNow } from '../util/clock.ts';
import type { LinkFailure, Sender, SendGuard } from './link.ts';

const LOOK_AGAIN_AFTER_MS = 2500;
const TRUSTED_FOR_MS = 4000;

/**
 * RabbitMQ 3 goes on accepting messages for a queue that has been deleted. So a link sends only while its queue has
 * been seen lately. A link that has nothing to send costs no look.
 */
export class QueueWatch implements SendGuard {
  readonly #sender: Sender;
  readonly #look: () => Promise<LinkFailure | undefined>;
  #seenAt = monotonicNow();
  #isLooking = false;

  constructor(sender: Sender, look: () => Promise<LinkFailure | undefined>) {
    this.#sender = sender;
    this.#look = look;
  }

  allowsSending(): boolean {
    const ageMs = monotonicNow() - this.#seenAt;
    if (ageMs >= LOOK_AGAIN_AFTER_MS && !this.#isLooking) void this.#lookAgain();
    return ageMs < TRUSTED_FOR_MS;
  }

  async #lookAgain(): Promise<void> {
    this.#isLooking = true;
    const refusal = await this.#look();
    this.#isLooking = false;
    if (refusal !== undefined) return this.#sender.lose(refusal);
    this.#seenAt = monotonicNow();
    if (this.#sender.state === 'attached') this.#sender.useCredit();
  }
}
