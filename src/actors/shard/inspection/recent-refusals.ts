import type { RefusalRecord } from '../../../observability/console-api.ts';
import { clip, shownTopic } from '../../../observability/shown-text.ts';
import type { Cause, Client } from '../session/client.ts';

const MAX_RECORDS = 5;

interface ClientRefusals {
  total: number;
  /** Newest first. */
  records: readonly RefusalRecord[];
}

const NONE: Readonly<ClientRefusals> = { total: 0, records: [] };

/** What each connection has been refused. One that has had no refusal takes no memory. */
export class RecentRefusals {
  readonly #byClient = new WeakMap<Client, ClientRefusals>();

  of(client: Client): Readonly<ClientRefusals> {
    return this.#byClient.get(client) ?? NONE;
  }

  add(client: Client, cause: Cause): void {
    const refusals = this.#byClient.getOrInsertComputed(client, () => ({ ...NONE }));
    const [reason, detail, topic] = [cause.reason, clip(cause.detail), cause.topic && shownTopic(cause.topic)];
    const [last] = refusals.records;
    const repeats = last?.reason === reason && last.detail === detail && last.topic === topic;
    const record = { at: Date.now(), reason, detail, topic, count: repeats ? last.count + 1 : 1 };
    refusals.total++;
    refusals.records = [record, ...refusals.records.slice(repeats ? 1 : 0)].slice(0, MAX_RECORDS);
  }
}
