import { CommandLink } from '../command-link.ts';
import type { LinkContext, LinkOptions, MessageHandler } from '../link-context.ts';

/** Command links by address, each opened for the first subscription that needs it. */
export class SubscriptionLinks {
  readonly #context: LinkContext;
  readonly #links = new Map<string, CommandLink>();

  constructor(context: LinkContext) {
    this.#context = context;
  }

  all(): IteratorObject<CommandLink> {
    return this.#links.values();
  }

  use(address: string, handle: MessageHandler, options?: LinkOptions): CommandLink {
    const link = this.#links.getOrInsertComputed(
      address,
      () => new CommandLink(this.#context, address, handle, options),
    );
    link.subscriptions++;
    return link;
  }

  /** Undoes one `use`. The link stays open. */
  leave(address: string): void {
    const link = this.#links.get(address);
    if (link !== undefined) link.subscriptions--;
  }

  closeIfUnused(address: string): void {
    const link = this.#links.get(address);
    if (link?.subscriptions !== 0) return;
    void link.close();
    this.#links.delete(address);
  }

  async close(): Promise<void> {
    await Promise.all(this.all().map((link) => link.close()));
  }
}
