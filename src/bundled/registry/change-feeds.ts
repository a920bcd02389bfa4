import type { Sender } from '../../amqp/link.ts';
import { encodeMessage } from '../../amqp/message.ts';
import { CHANGES_MISSED, type FeedPosition, positionAt, propertiesOf } from '../../util/change-feed.ts';
import { notificationOf } from './notifier.ts';
import type { ChangeLog } from './store/changes.ts';

const POLL_INTERVAL_MS = 50;
const BATCH_SIZE = 200;

/** Sends each change to the adapters that ask for it. One that is slow or was away reads on in the log. */
export class ChangeFeeds {
  readonly #changes: ChangeLog;
  readonly #sentUpTo = new Map<Sender, FeedPosition>();
  readonly #timer = setInterval(() => this.#poll(), POLL_INTERVAL_MS).unref();

  constructor(changes: ChangeLog) {
    this.#changes = changes;
  }

  get latest(): FeedPosition {
    return this.#changes.latest();
  }

  /** False if the link's address is no feed. */
  attach(link: Sender, onLost: () => void): boolean {
    const position = positionAt(link.address);
    if (position === undefined) return false;
    this.#sentUpTo.set(link, position);
    link.onFlow = () => this.#send(link);
    link.onLost = () => {
      this.#sentUpTo.delete(link);
      onLost();
    };
    return true;
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #poll(): void {
    if (this.#sentUpTo.size === 0) return;
    const { id, madeAt } = this.latest;
    for (const [link, sentUpTo] of this.#sentUpTo)
      if (sentUpTo.id !== id || sentUpTo.madeAt !== madeAt) this.#send(link);
  }

  #send(link: Sender): void {
    const sentUpTo = this.#sentUpTo.get(link);
    if (sentUpTo === undefined || !link.sendable) return;
    const batch = this.#changes.following(sentUpTo, Math.min(link.credit, BATCH_SIZE));
    if (batch === undefined) {
      const { latest } = this;
      link.send(encodeMessage({ subject: CHANGES_MISSED, properties: propertiesOf(latest) }));
      this.#sentUpTo.set(link, latest);
    }
    for (const logged of batch ?? []) {
      if (!link.sendable) return;
      link.send(notificationOf(logged).message);
      this.#sentUpTo.set(link, logged);
    }
  }
}
