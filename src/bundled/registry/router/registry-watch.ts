import type { FeedPosition } from '../../../util/change-feed.ts';
import { wakeAround } from '../commands/review.ts';
import { ROWS_PER_STATEMENT } from '../store/chunks.ts';
import type { Store } from '../store/store.ts';
import type { Dispatcher } from './dispatcher.ts';

/** Follows the registry's changes: tenants come and go, and an edited device may have a gateway now, or be enabled. */
export class RegistryWatch {
  readonly #store: Store;
  readonly #dispatcher: Dispatcher;
  readonly #onTenants: (tenants: ReadonlySet<string>) => void;
  #position: FeedPosition | undefined;

  constructor(store: Store, dispatcher: Dispatcher, onTenants: (tenants: ReadonlySet<string>) => void) {
    this.#store = store;
    this.#dispatcher = dispatcher;
    this.#onTenants = onTenants;
  }

  async poll(): Promise<void> {
    const { changes, tenants } = this.#store;
    const logged = this.#position && (await changes.following(this.#position, ROWS_PER_STATEMENT));
    if (logged?.length === 0) return;
    const position = logged?.at(-1) ?? (await changes.latest());
    const made = logged?.map(({ change }) => change);
    const ofDevices = made?.flatMap((change) => ('device-id' in change ? [change] : [])) ?? [];
    if (ofDevices.length !== made?.length) this.#onTenants(new Set(await tenants.ids()));
    const edited = ofDevices.filter(({ type, enabled }) => type === 'device-change-v1' && enabled);
    for (const [tenant, some] of Map.groupBy(edited, (change) => change['tenant-id'])) {
      if (!(await this.#hasOpenCommands(tenant))) continue;
      await this.#dispatcher.turn(tenant, (commands) =>
        wakeAround(
          commands,
          some.map((change) => change['device-id'] as string),
        ),
      );
    }
    this.#position = position;
  }

  async #hasOpenCommands(tenant: string): Promise<boolean> {
    const [ledger] = await this.#store.session.rowsOf('command_ledgers', ['tenant'], [[tenant]]);
    return ledger !== undefined && ledger.due_at !== null;
  }
}
