import { z } from 'zod';
import { MAX_INSTANCES, type SiteApi } from '../../../mailboxes/site.ts';
import type { HistoryPoint } from '../../../observability/console-api.ts';
import type { Logger } from '../../../observability/log.ts';
import { SerialQueues } from '../../../util/serial-queues.ts';
import { readJson, storableText as text } from '../operation.ts';
import type { Unstored } from '../records.ts';
import { RegistryError } from '../registry-error.ts';
import type { ServedRequest } from '../request-server.ts';
import type { Store } from '../store/store.ts';
import { findDevices } from './device-search.ts';
import { Relay } from './relay.ts';

const MAX_SEARCHES = 16;

const load = z.record(z.string().max(64), z.number().nullable()).refine((figures) => Object.keys(figures).length <= 32);
const facts = z.object({
  id: text,
  name: text,
  version: text,
  startedAt: z.number(),
  ready: z.boolean(),
  load: load.transform((point) => point as unknown as HistoryPoint).optional(),
});
const posting = z.object({ to: z.array(text).max(MAX_INSTANCES), message: z.string().regex(/^[^\0]*$/) });
const leaving = z.object({ id: text });
const deviceQuery = z.object({
  tenant: text.optional(),
  search: text.optional(),
  after: z.tuple([text, text]).optional(),
  limit: z.int().min(1).max(500),
});

/** What the adapters' consoles ask of the registry. */
export class SiteServer {
  readonly #store: Store;
  readonly #unstored: Unstored | undefined;
  readonly #relay: Relay;
  readonly #searches = new SerialQueues();
  #searchCount = 0;

  constructor(store: Store, log: Logger, unstored: Unstored | undefined) {
    this.#unstored = unstored;
    this.#store = store;
    this.#relay = new Relay(store, log);
  }

  async answer(request: ServedRequest): Promise<ReturnType<SiteApi[keyof SiteApi]>> {
    switch (request.subject) {
      case 'collect':
        return { messages: await this.#relay.collect(readJson(facts, request)) };
      case 'post': {
        const { to, message } = readJson(posting, request);
        await this.#relay.post(to, message);
        return {};
      }
      case 'leave':
        await this.#relay.leave(readJson(leaving, request).id);
        return {};
      case 'instances':
        return { instances: await this.#relay.instances() };
      case 'findDevices':
        return this.#search(readJson(deviceQuery, request));
      default:
        throw new RegistryError(400, 'unknown subject');
    }
  }

  close(): void {
    this.#relay.close();
  }

  async #search(query: z.output<typeof deviceQuery>): Promise<ReturnType<SiteApi['findDevices']>> {
    if (this.#searchCount >= MAX_SEARCHES) throw new RegistryError(503, 'too many searches are under way');
    this.#searchCount++;
    try {
      return { devices: await this.#searches.run('', () => findDevices(this.#store, query, this.#unstored)) };
    } finally {
      this.#searchCount--;
    }
  }
}
