import { randomUUID } from 'node:crypto';
import type { DeviceId } from '../../../hono/model.ts';
import type { CommandFailure } from '../../../mailboxes/router.ts';
import { asBuffer } from '../../../util/byte-writer.ts';
import { monotonicNow } from '../../../util/clock.ts';
import { locate, type Route } from '../commands/locator.ts';
import { Batcher } from '../store/batcher.ts';
import type { PassedMessage } from '../store/passed-commands.ts';
import type { Store } from '../store/store.ts';
import type { Adapters } from './adapters.ts';
import { NOT_SUBSCRIBED, OUTCOME_LOST } from './mailbox.ts';
import type { Troubles } from './troubles.ts';

/** Longer than an adapter waits for a device that makes no progress. */
const OUTCOME_WAIT_MS = 10 * 60_000;
const NO_ROOM: CommandFailure = {
  ...NOT_SUBSCRIBED,
  reason: 'too-many-commands',
  detail: 'too many commands of the tenant are in progress',
};

type Result = CommandFailure | undefined;

interface Passed {
  readonly link: string;
  readonly at: number;
  finish(result: Result): void;
}

/**
 * Takes a command that is not stored to its device, as Hono's Command Router does, and gives back the outcome. If the
 * adapter is attached to another registry, both pass through the database. Its callers bound it.
 */
export class Relay {
  readonly #store: Store;
  readonly #adapters: Adapters;
  readonly #troubles: Troubles;
  readonly #routes = new Batcher<string, Route | undefined>((tenant, devices) => this.#locate(tenant, devices));
  /** To which outcomes are passed. */
  readonly #name = randomUUID();
  readonly #passed = new Map<number, Passed>();
  #lastNumber = 0;

  constructor(store: Store, adapters: Adapters, troubles: Troubles) {
    this.#troubles = troubles;
    this.#store = store;
    this.#adapters = adapters;
  }

  /** A tenant's commands leave in the order of these calls. Resolves to nothing if the device has it. */
  send({ tenantId, deviceId }: DeviceId, encode: (via: string | undefined) => Uint8Array): Promise<Result> {
    return this.#routes.add(tenantId, deviceId).then((route) => {
      // Without a route any adapter fails it, so that the operator sees it where all others are seen. That one may even
      // have a subscription which the database could not take yet.
      const link = route?.link ?? this.#adapters.links[0];
      if (link === undefined) return NOT_SUBSCRIBED;
      const message = encode(route?.via);
      return this.#adapters.has(link) ? this.#offer(link, tenantId, message) : this.#pass(link, tenantId, message);
    });
  }

  async poll(): Promise<void> {
    const recipients = [...this.#adapters.links, ...(this.#passed.size > 0 ? [this.#name] : [])];
    for (const message of await this.#store.passedCommands.take(recipients)) {
      if (message.recipient !== this.#name) void this.#serve(message);
      else this.#finish(message.number, JSON.parse(asBuffer(message.body).toString()) ?? undefined);
    }
  }

  /** Stops waiting for outcomes that will not come. */
  async sweep(): Promise<void> {
    const passed = [...this.#passed];
    const links = passed.length > 0 ? await this.#adapters.alive().catch(() => undefined) : undefined;
    const alive = new Set(links?.values());
    for (const [number, { link, at }] of passed) {
      if (!alive.has(link) || monotonicNow() - at > OUTCOME_WAIT_MS) this.#finish(number, OUTCOME_LOST);
    }
    await this.#store.passedCommands.sweep();
  }

  async #locate(tenant: string, devices: string[]): Promise<(Route | undefined)[]> {
    const found = this.#adapters.alive().then((links) => locate(this.#store, tenant, devices, links));
    const places = await found.catch(this.#troubles.note);
    return devices.map((device) => places?.get(device)?.route);
  }

  async #offer(link: string, tenant: string, message: Uint8Array): Promise<Result> {
    const freeRoom = this.#adapters.takeRoom(link, tenant, message.length);
    return freeRoom ? this.#adapters.offer(link, tenant, message).finally(freeRoom) : NO_ROOM;
  }

  #pass(link: string, tenant: string, body: Uint8Array): Promise<Result> {
    const number = ++this.#lastNumber;
    return new Promise((finish) => {
      this.#passed.set(number, { link, finish, at: monotonicNow() });
      const stored = this.#store.passedCommands.add({ recipient: link, sender: this.#name, number, tenant, body });
      stored.catch(() => this.#finish(number, OUTCOME_LOST));
    });
  }

  async #serve({ recipient, sender, number, tenant, body }: PassedMessage): Promise<void> {
    const result = Buffer.from(JSON.stringify((await this.#offer(recipient, tenant, body)) ?? null));
    // Its sender gives up by itself.
    await this.#store.passedCommands
      .add({ recipient: sender, sender: recipient, number, tenant, body: result })
      .catch(() => {});
  }

  #finish(number: number, result: Result): void {
    this.#passed.get(number)?.finish(result);
    this.#passed.delete(number);
  }
}
