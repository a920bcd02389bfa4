import type { Sender } from '../../amqp/link.ts';
import { CHANGES_AFTER } from '../../util/change-feed.ts';
import { notificationOf } from './notifier.ts';
import type { ChangeLog } from './store/changes.ts';

const POLL_INTERVAL_MS = 50;
const BATCH_SIZE = 200;

/** Sends each change to the adapters that ask for it. One that is slow or was away reads on in the log. */
export class ChangeFeeds {
  readonly #changes: ChangeLog;
  readonly #sentUpTo = new Map<Sender, number>();
  readonly #timer = setInterval(() => this.#poll(), POLL_INTERVAL_MS).unref();

  constructor(changes: ChangeLog) {
    this.#changes = changes;
  }

  get latest(): number {
    return this.#changes.latestId();
  }

  /** False if the link's address is no feed. */
  attach(link: Sender, onLost: () => void): boolean {
    const after = link.address.slice(CHANGES_AFTER.length);
    if (!link.address.startsWith(CHANGES_AFTER) || !/^\d+$/.test(after)) return false;
    // An adapter is ahead of a registry that was restored from a backup.
    this.#sentUpTo.set(link, Math.min(Number(after), this.latest));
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
    const latest = this.#sentUpTo.size > 0 ? this.latest : 0;
    for (const [link, sentUpTo] of this.#sentUpTo) if (sentUpTo < latest) this.#send(link);
  }

  #send(link: Sender): void {
    const sentUpTo = this.#sentUpTo.get(link);
    if (sentUpTo === undefined || !link.sendable) return;
    for (const logged of this.#changes.after(sentUpTo, Math.min(link.credit, BATCH_SIZE))) {
      if (!link.sendable) return;
      link.send(notificationOf(logged).message);
      this.#sentUpTo.set(link, logged.id);
    }
  }
}
