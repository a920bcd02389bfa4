import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { CommandFailure } from '../../../mailboxes/router.ts';
import type { Delivery } from '../commands/delivery.ts';
import type { Route } from '../commands/locator.ts';
import { type Outcome, recordOutcomes } from '../commands/results.ts';
import { type Outlets, reviewDue, tenantsDue } from '../commands/review.ts';
import { type CommandRow, editCommands, type TenantCommands } from '../commands/tenant-commands.ts';
import { dataOf } from '../commands/views.ts';
import { Batcher } from '../store/batcher.ts';
import type { Store } from '../store/store.ts';
import type { Adapters } from './adapters.ts';
import { NOT_SUBSCRIBED } from './mailbox.ts';
import { messageFor } from './messages.ts';
import type { Troubles } from './troubles.ts';

export const RETRY_MS = 250;

interface Offer {
  readonly route: Route;
  readonly command: CommandRow;
  /** As it is stored with this offer. */
  readonly delivery: Delivery;
  freeRoom(): void;
}

type Work<Item, Result> = (commands: TenantCommands, items: Item[], outlets: Outlets) => Promise<readonly Result[]>;

/** Changes each tenant's stored commands in turns, and ends every turn by offering those that are due. */
export class Dispatcher {
  readonly #store: Store;
  readonly #adapters: Adapters;
  readonly #troubles: Troubles;
  readonly #reviewing = new Set<string>();
  readonly #underway = new Set<Promise<void>>();
  readonly #outcomes = this.batcher<Outcome, void>((commands, outcomes) =>
    recordOutcomes(commands, outcomes).then(() => []),
  );
  #makesOffers = true;
  #isClosed = false;

  constructor(store: Store, adapters: Adapters, troubles: Troubles) {
    this.#store = store;
    this.#adapters = adapters;
    this.#troubles = troubles;
  }

  /** For calls that may share a turn. Its keys are tenants. */
  batcher<Item, Result>(work: Work<Item, Result>): Batcher<Item, Result> {
    return new Batcher((tenant, items) => this.turn(tenant, (commands, outlets) => work(commands, items, outlets)));
  }

  async turn<Result>(
    tenant: string,
    work: (commands: TenantCommands, outlets: Outlets) => Promise<Result>,
  ): Promise<Result> {
    const offers: Offer[] = [];
    const outlets = this.#outlets(tenant, offers);
    try {
      const [result, hasMore, payloads] = await editCommands(this.#store, tenant, async (commands) => {
        return [
          await work(commands, outlets),
          await reviewDue(commands, outlets),
          await this.#payloadsOf(offers),
        ] as const;
      });
      for (const offer of offers) this.#follow(offer, this.#send(offer, payloads));
      if (hasMore) this.#review(tenant);
      return result;
    } catch (error) {
      // The commit may have worked all the same.
      for (const offer of offers) this.#follow(offer, Promise.resolve(NOT_SUBSCRIBED));
      throw error;
    }
  }

  record(tenant: string, outcome: Outcome): Promise<void> {
    return this.#outcomes.add(tenant, outcome);
  }

  async poll(): Promise<void> {
    for (const tenant of await tenantsDue(this.#store, this.#adapters.links, Date.now())) this.#review(tenant);
  }

  /** Makes no more offers. Resolves when those that it has made have their outcomes stored. */
  async drain(): Promise<void> {
    this.#makesOffers = false;
    while (this.#underway.size > 0) await Promise.all(this.#underway);
  }

  close(): void {
    this.#isClosed = true;
  }

  #review(tenant: string): void {
    if (this.#reviewing.has(tenant) || !this.#makesOffers) return;
    this.#reviewing.add(tenant);
    // On SQLite nothing in a turn lets the event loop run.
    void nextTurn()
      .then(() => this.turn(tenant, async () => void this.#reviewing.delete(tenant)))
      .catch((error) => {
        this.#reviewing.delete(tenant);
        this.#troubles.note(error);
      });
  }

  #outlets(tenant: string, offers: Offer[]): Outlets {
    const adapters = this.#adapters;
    let links: Promise<ReadonlyMap<string, string>> | undefined;
    return {
      links: () => (links ??= adapters.alive()),
      open: adapters.links.filter((link) => this.#makesOffers && adapters.hasRoom(link, tenant)),
      reserve: (route, command, delivery) => {
        const freeRoom = this.#makesOffers ? adapters.takeRoom(route.link, tenant, command.size) : undefined;
        if (freeRoom) offers.push({ route, command, delivery, freeRoom });
        return freeRoom !== undefined;
      },
    };
  }

  async #payloadsOf(offers: readonly Offer[]): Promise<Map<string, Uint8Array>> {
    const keys = Array.from(new Set(offers.map(({ command }) => command.id)), (id) => [id]);
    const rows = await this.#store.session.rowsOf('command_payloads', ['command'], keys);
    return new Map(rows.map(({ command, payload }) => [command, payload]));
  }

  async #send(
    { route, command, delivery }: Offer,
    payloads: ReadonlyMap<string, Uint8Array>,
  ): Promise<CommandFailure | undefined> {
    const { tenant: tenantId, id, expires_at: expiresAt } = command;
    const content = { id, expiresAt, data: dataOf(command), payload: payloads.get(id) as Uint8Array };
    return this.#adapters.offer(
      route.link,
      tenantId,
      messageFor({ tenantId, deviceId: delivery.device, ...content }, route.via),
    );
  }

  /** Its room is kept until its outcome is stored, which bounds the outcomes that wait for the database. */
  #follow({ delivery: offer, freeRoom }: Offer, result: Promise<CommandFailure | undefined>): void {
    const { tenant, command, device } = offer;
    const followed = result.then(async (failure) => {
      while (
        !this.#isClosed &&
        !(await this.#troubles.succeeds(this.record(tenant, { command, device, failure, offer })))
      ) {
        await sleep(RETRY_MS);
      }
      freeRoom();
      this.#underway.delete(followed);
    });
    this.#underway.add(followed);
  }
}
