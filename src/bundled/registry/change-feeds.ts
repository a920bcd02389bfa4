import { setTimeout as sleep } from 'node:timers/promises';
import type { Sender } from '../../amqp/link.ts';
import { encodeMessage } from '../../amqp/message.ts';
import { messageOf } from '../../hono/failure.ts';
import type { Logger } from '../../observability/log.ts';
import { CHANGES_MISSED, type FeedPosition, positionAt, propertiesOf } from '../../util/change-feed.ts';
import { monotonicNow } from '../../util/clock.ts';
import { within } from '../../util/within.ts';
import { notificationOf } from './notifier.ts';
import { type ChangeLog, GAP, type LoggedChange } from './store/changes.ts';

/** Polling needs no connection that could be lost unnoticed, and works through any proxy. */
const POLL_INTERVAL_MS = 50;
/** A poll that takes longer may be on a dead connection, so the next one does not wait for it. */
const MAX_POLL_MS = 500;
const BATCH_SIZE = 200;
/** So long without the database, and then again and again. Not often, since every registry may be without it. */
const CUT_OFF_MS = { first: 5000, again: 30_000 };

/** Sends each change to the adapters that ask for it. One that is slow or was away reads on in the log. */
export class ChangeFeeds {
  /** Called while the database cannot be read, and so the feeds are silent whatever changes. */
  onCutOff = (): void => {};
  readonly #changes: ChangeLog;
  readonly #log: Logger;
  readonly #sentUpTo = new Map<Sender, FeedPosition>();
  readonly #reading = new Set<Sender>();
  #cutOffAt = monotonicNow() + CUT_OFF_MS.first;
  #isFailing = false;
  #isClosed = false;

  constructor(changes: ChangeLog, log: Logger) {
    this.#changes = changes;
    this.#log = log;
    void this.#run();
  }

  latest(): Promise<FeedPosition> {
    return this.#changes.latest();
  }

  /** False if the link's address is no feed. */
  attach(link: Sender, onLost: () => void): boolean {
    const position = positionAt(link.address);
    if (position === undefined) return false;
    this.#sentUpTo.set(link, position);
    link.onFlow = () => void this.#sendOnFlow(link);
    link.onLost = () => {
      this.#sentUpTo.delete(link);
      onLost();
    };
    return true;
  }

  close(): void {
    this.#isClosed = true;
  }

  async #run(): Promise<void> {
    while (!this.#isClosed) {
      await within(MAX_POLL_MS, this.#poll());
      if (monotonicNow() > this.#cutOffAt) {
        this.#cutOffAt = monotonicNow() + CUT_OFF_MS.again;
        this.onCutOff();
      }
      await sleep(POLL_INTERVAL_MS, undefined, { ref: false });
    }
  }

  async #poll(): Promise<void> {
    try {
      await this.#changes.noteFailover();
      const { id, madeAt } = await this.latest();
      this.#cutOffAt = monotonicNow() + CUT_OFF_MS.first;
      const behind = [...this.#sentUpTo].filter(([, sent]) => sent.id !== id || sent.madeAt !== madeAt);
      await Promise.all(behind.map(([link]) => this.#send(link)));
      if (this.#isFailing) this.#log.info('the database is back');
      this.#isFailing = false;
    } catch (error) {
      if (!this.#isFailing && !this.#isClosed) this.#log.error({ cause: messageOf(error) }, 'cannot read the database');
      this.#isFailing = true;
    }
  }

  /** A flood need not wait for the polls, which make up for a failure here. */
  async #sendOnFlow(link: Sender): Promise<void> {
    if (this.#reading.has(link)) return;
    this.#reading.add(link);
    await this.#send(link).catch(() => {});
    this.#reading.delete(link);
  }

  async #send(link: Sender): Promise<void> {
    const from = this.#sentUpTo.get(link);
    if (from === undefined || !link.sendable) return;
    const batch = (await this.#changes.following(from, Math.min(link.credit, BATCH_SIZE))) ?? [
      { ...(await this.latest()), change: GAP },
    ];
    // Another read may have been quicker.
    if (this.#sentUpTo.get(link) !== from) return;
    for (const logged of batch) {
      if (!link.sendable) return;
      const isGap = logged.change.type === GAP.type;
      link.send(isGap ? missedUpTo(logged) : notificationOf(logged as LoggedChange).message);
      this.#sentUpTo.set(link, logged);
    }
  }
}

function missedUpTo(position: FeedPosition): Buffer {
  return encodeMessage({ subject: CHANGES_MISSED, properties: propertiesOf(position) });
}
