import { isFailure } from '../../../hono/failure.ts';
import type { CommandFailure } from '../../../mailboxes/router.ts';
import type { BatchChannel } from '../../../runtime/batch-channel.ts';
import { BoundedMap } from '../../../util/bounded-map.ts';
import { Shares } from '../../../util/shares.ts';
import type { CommandLinksTable } from '../store/command-links.ts';
import { weightOf } from './command-weight.ts';
import { type LinkSender, OUTCOME_LOST } from './mailbox.ts';

/** As much as an adapter holds of commands that are slow. */
const ROOM_BYTES = 128 * 1024 * 1024;
const MAX_REMEMBERED = 1024;

interface Adapter {
  readonly instance: string;
  /** For the commands that have no outcome yet. */
  readonly room: Shares;
  isStored: boolean;
}

/** The adapters that take their commands from this registry, by the ids of their links. */
export class Adapters {
  readonly #table: CommandLinksTable;
  readonly #sender: BatchChannel<LinkSender>;
  readonly #attached = new Map<string, Adapter>();
  /** The database may not know yet. */
  readonly #detached = new BoundedMap<string, true>(MAX_REMEMBERED);
  #renewal: Promise<unknown> = Promise.resolve();

  constructor(table: CommandLinksTable, sender: BatchChannel<LinkSender>) {
    this.#table = table;
    this.#sender = sender;
  }

  get links(): string[] {
    return [...this.#attached.keys()];
  }

  get instances(): string[] {
    return Array.from(this.#attached.values(), ({ instance }) => instance);
  }

  has(link: string): boolean {
    return this.#attached.has(link);
  }

  attach(instance: string, link: string): void {
    // An older one is on a connection that the adapter has given up.
    for (const [older, adapter] of this.#attached) if (adapter.instance === instance) this.detach(older);
    this.#attached.set(link, { instance, room: new Shares(ROOM_BYTES), isStored: false });
  }

  detach(link: string): void {
    if (!this.#attached.delete(link)) return;
    this.#detached.set(link, true);
    // If this fails, its lease ends it.
    this.#renewal = this.#renewal.then(() => this.#table.remove(link)).catch(() => {});
  }

  /** Tells the other registries which links are here. */
  renew(): Promise<void> {
    const renewal = this.#renewal.then(async () => {
      for (const [isStored, some] of Map.groupBy(this.#attached, ([, adapter]) => adapter.isStored)) {
        await this.#table.put(new Map(some.map(([link, { instance }]) => [instance, link])), !isStored);
        for (const [, adapter] of some) adapter.isStored = true;
      }
    });
    this.#renewal = renewal.catch(() => {});
    return renewal;
  }

  /** Resolves when the writes so far have ended, whether or not they have worked. */
  async written(): Promise<void> {
    await this.#renewal;
  }

  /** The link of each instance that is alive, here or at another registry. */
  async alive(): Promise<Map<string, string>> {
    const links = new Map((await this.#table.alive()).entries().filter(([, link]) => !this.#detached.has(link)));
    for (const [link, { instance, isStored }] of this.#attached) {
      if (!isStored || !links.has(instance)) links.set(instance, link);
    }
    return links;
  }

  hasRoom(link: string, tenant: string): boolean {
    return this.#attached.get(link)?.room.allows(tenant, 0) ?? false;
  }

  /** Gives the function that frees the room again, or nothing if there is none. */
  takeRoom(link: string, tenant: string, size: number): (() => void) | undefined {
    if (!this.hasRoom(link, tenant)) return undefined;
    const { room } = this.#attached.get(link) as Adapter;
    room.add(tenant, weightOf(size));
    return () => room.giveBack(tenant, weightOf(size));
  }

  async offer(link: string, tenant: string, message: Uint8Array): Promise<CommandFailure | undefined> {
    const result = await this.#sender.call('offer', link, tenant, message);
    return isFailure(result) ? OUTCOME_LOST : result;
  }
}
