import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../hono/failure.ts';
import { MAX_INSTANCES } from '../../../mailboxes/site.ts';
import type { Instance, InstanceFacts } from '../../../observability/console-api.ts';
import type { Logger } from '../../../observability/log.ts';
import { monotonicNow } from '../../../util/clock.ts';
import { RegistryError } from '../registry-error.ts';
import { isUnavailable } from '../store/database.ts';
import type { Store } from '../store/store.ts';
import { Inbox } from './inbox.ts';

const POLL_MS = 100;
const SAVE_INTERVAL_MS = 2000;
/** In all inboxes. A message that finds no room is dropped, and its sender gets no answer. */
const MAX_BYTES = 32 * 1024 * 1024;

/**
 * Passes messages between the consoles of a site, which may not be able to reach each other. Between instances of one
 * registry a message stays in memory. For any other it goes through the database.
 */
export class Relay {
  readonly #store: Store;
  readonly #log: Logger;
  readonly #inboxes = new Map<string, Inbox>();
  #isClosed = false;
  #lastFault: string | undefined;

  constructor(store: Store, log: Logger) {
    this.#store = store;
    this.#log = log;
    void this.#pollOn();
  }

  collect(facts: InstanceFacts): Promise<string[]> {
    if (!this.#inboxes.has(facts.id) && this.#inboxes.size >= MAX_INSTANCES) {
      throw new RegistryError(503, `the consoles of at most ${MAX_INSTANCES} instances are joined`);
    }
    const inbox = this.#inboxes.getOrInsertComputed(facts.id, () => new Inbox());
    if (monotonicNow() - inbox.savedAt >= SAVE_INTERVAL_MS) {
      inbox.savedAt = monotonicNow();
      // Not waited for: messages also pass while an import has the store to itself.
      this.#store.instances.save(facts).catch(this.#noteFault);
    }
    return inbox.collect();
  }

  async post(to: readonly string[], message: string): Promise<void> {
    const elsewhere = new Set(to.filter((id) => !this.#deliver(id, message)));
    if (elsewhere.size === 0) return;
    const alive = (await this.#store.instances.list()).filter(({ id, alive }) => alive && elsewhere.has(id));
    if (alive.length > 0)
      await this.#store.relayedMessages.add(
        alive.map(({ id }) => id),
        message,
      );
  }

  leave(id: string): Promise<void> {
    this.#inboxes.delete(id);
    return this.#store.instances.remove(id);
  }

  /** One that has vanished is left out once another has taken its name. */
  async instances(): Promise<Instance[]> {
    const stored = await this.#store.instances.list();
    const all = stored.map((instance) => ({ ...instance, alive: instance.alive || this.#inboxes.has(instance.id) }));
    const byName = Map.groupBy(all, ({ name }) => name);
    return all.filter((instance) => instance.alive || byName.get(instance.name)?.[0] === instance);
  }

  close(): void {
    this.#isClosed = true;
  }

  /** False if the instance does not collect here. */
  #deliver(id: string, message: string): boolean {
    const inbox = this.#inboxes.get(id);
    const size = Buffer.byteLength(message);
    if (this.#inboxes.values().reduce((sum, { bytes }) => sum + bytes, size) <= MAX_BYTES) inbox?.add(message, size);
    return inbox !== undefined;
  }

  async #pollOn(): Promise<void> {
    for (;;) {
      await sleep(POLL_MS, undefined, { ref: false });
      if (this.#isClosed) return;
      for (const [id, inbox] of this.#inboxes) if (inbox.isAbandoned) this.#inboxes.delete(id);
      const collecting = [...this.#inboxes].flatMap(([id, { isCollecting }]) => (isCollecting ? [id] : []));
      const taken = await this.#store.relayedMessages.take(collecting).catch(this.#noteFault);
      for (const { recipient, message } of taken ?? []) this.#deliver(recipient, message);
    }
  }

  readonly #noteFault = (error: unknown): undefined => {
    const cause = messageOf(error);
    if (this.#isClosed || isUnavailable(error) || cause === this.#lastFault) return;
    this.#lastFault = cause;
    this.#log.warn({ cause }, "the relay between the adapters' consoles has failed");
  };
}
