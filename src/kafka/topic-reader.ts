import { setTimeout as sleep } from 'node:timers/promises';
import type { Broker } from '@platformatic/kafka';
import { monotonicNow } from '../util/clock.ts';
import { within } from '../util/within.ts';
import { addressOf, Cluster } from './cluster.ts';
import { causeOf, errorOf, LastingError, throwIfRefused } from './errors.ts';
import type { ClientHealth } from './health.ts';
import { PartitionCursor } from './partition-cursor.ts';
import { fetchTopics, UNKNOWN, type WantedPartition } from './partition-fetch.ts';
import type { ClientConfig } from './properties.ts';
import type { IncomingRecord } from './record.ts';
import { newestLayout, type TopicLayout } from './topic-layout.ts';

const RETRY_MS = 250;
const SLOW_RETRY_MS = 1000;
/** A topic that is being created fails for a moment. */
const BRIEF_FAILURE_MS = 2000;
/** A leader that is cut off from its cluster goes on answering, with nothing new and no error. */
const LOOK_UP_MS = 10_000;

export interface ReaderStart {
  readonly since: number;
  readonly offset?: bigint | undefined;
}

export interface TopicHandler {
  readonly topic: string;
  /** Where each partition starts: at `offset` if that is known, else at the time `since`. The default is now. */
  readonly start?: ReaderStart;
  /** Called while the topic does not exist. Without it, the broker is left to create it, or someone else is. */
  create?(): Promise<void>;
  /** Reading goes on when the result resolves. */
  take(record: IncomingRecord, offset: bigint): Promise<void> | void;
}

/**
 * Reads every partition of a topic. No other reader shares the work, so it needs no consumer group. It has connections of
 * its own, because a fetch holds one while it waits. Each leader is polled by itself, so one that hangs delays no other.
 */
export class TopicReader {
  readonly health: ClientHealth;
  readonly #cluster: Cluster;
  readonly #subject: TopicHandler;
  readonly #stopping = new AbortController();
  readonly #done: Promise<void>;
  readonly #start: ReaderStart;
  #layout: TopicLayout | undefined;
  /** The id that the topic had before it was created anew. A broker that is behind still gives it. */
  #formerId: string | undefined;
  #cursors: PartitionCursor[] = [];
  /** Those under way, by the leader's address. */
  readonly #polls = new Map<string, Promise<void>>();
  #failingSince: number | undefined;
  /** Ends the wait for the next lookup. */
  #onFailure: (error: unknown) => void = () => {};

  constructor(config: ClientConfig, health: ClientHealth, subject: TopicHandler) {
    this.health = health;
    this.#cluster = new Cluster(config);
    this.#subject = subject;
    this.#start = subject.start ?? { since: Date.now() };
    this.#done = this.#run();
  }

  async close(): Promise<void> {
    this.#stopping.abort();
    this.#onFailure(new Error('the reader is closed'));
    await this.#cluster.close();
    await Promise.all([this.#done, ...this.#polls.values()]);
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      try {
        await this.#follow();
      } catch (error) {
        if (signal.aborted) return;
        this.#failingSince ??= monotonicNow();
        const failingMs = monotonicNow() - this.#failingSince;
        // A reader that has worked waits through an election, for as long as a record would.
        const mayPass = this.health.up && !(error instanceof LastingError);
        const persists = failingMs >= (mayPass ? this.#cluster.config.deliveryTimeoutMs : BRIEF_FAILURE_MS);
        if (persists) this.health.report(causeOf(error));
        await sleep(persists ? SLOW_RETRY_MS : RETRY_MS, undefined, { signal }).catch(() => {});
      }
      this.#cluster.preferAnother();
    }
  }

  /** Reads until the topic's layout is old or proves wrong. The polls that work go on meanwhile. */
  async #follow(): Promise<void> {
    const { partitions } = await this.#lookUp();
    this.#stopping.signal.throwIfAborted();
    for (const cursor of this.#cursors) if (cursor.state === 'failed') cursor.state = 'due';
    this.#startPolls();
    const leaderless = this.#cursors.filter(({ index }) => partitions[index]?.leader === undefined);
    for (const cursor of leaderless) cursor.works = false;
    if (leaderless.length > 0) throw new Error('LEADER_NOT_AVAILABLE');
    const failure = new Promise((_resolve, reject) => {
      this.#onFailure = reject;
    });
    await within(Math.min(this.#cluster.config.metadataMaxAgeMs, LOOK_UP_MS), failure);
  }

  async #lookUp(): Promise<TopicLayout> {
    const { topic, create } = this.#subject;
    const told = (await this.#cluster.describe([topic], create === undefined)).get(topic);
    if (told?.refusal?.id === 'UNKNOWN_TOPIC_OR_PARTITION') await create?.();
    if (told?.refusal && told.partitions.length === 0) throw errorOf(told.refusal, `${topic}: ${told.refusal.id}`);
    if (!told?.partitions.length) throw new Error(`${topic}: no partitions`);
    const known = this.#layout;
    if (known && told.id && told.id === this.#formerId) return known;
    if (told.id && known?.id && told.id !== known.id) {
      this.#formerId = known.id;
      this.#cursors = [];
    }
    // In a rolling upgrade, only some brokers give the id.
    this.#layout = { ...newestLayout(known, told), id: told.id ?? known?.id };
    this.#cursors.splice(this.#layout.partitions.length);
    // Whatever a later topic or partition holds is new.
    const { since, offset } = known ? { since: Date.now(), offset: 0n } : this.#start;
    while (this.#cursors.length < this.#layout.partitions.length) {
      this.#cursors.push(new PartitionCursor(this.#cursors.length, since, offset));
    }
    return this.#layout;
  }

  /** One poll at a time for each leader, and for each partition. */
  #startPolls(): void {
    if (this.#stopping.signal.aborted) return;
    const groups = new Map<string, { leader: Broker; cursors: PartitionCursor[] }>();
    for (const cursor of this.#cursors) {
      const leader = this.#layout?.partitions[cursor.index]?.leader;
      if (leader === undefined || cursor.state !== 'due' || this.#polls.has(addressOf(leader))) continue;
      groups.getOrInsert(addressOf(leader), { leader, cursors: [] }).cursors.push(cursor);
    }
    for (const [address, { leader, cursors }] of groups) this.#polls.set(address, this.#pollAndGoOn(leader, cursors));
  }

  async #pollAndGoOn(leader: Broker, cursors: readonly PartitionCursor[]): Promise<void> {
    for (const cursor of cursors) cursor.state = 'polled';
    const failure = await this.#poll(leader, cursors).then(
      () => undefined,
      (error: unknown) => ({ error }),
    );
    this.#polls.delete(addressOf(leader));
    for (const cursor of cursors) {
      cursor.state = failure ? 'failed' : 'due';
      cursor.works = !failure;
    }
    if (failure) this.#onFailure(failure.error);
    else if (this.#cursors.every(({ works }) => works)) {
      this.#failingSince = undefined;
      this.health.report(undefined);
    }
    this.#startPolls();
  }

  async #poll(leader: Broker, cursors: readonly PartitionCursor[]): Promise<void> {
    const { id, partitions = [] } = this.#layout ?? {};
    const topic = { cluster: this.#cluster, leader, name: this.#subject.topic, id };
    const wanted: WantedPartition[] = [];
    for (const cursor of cursors)
      wanted.push(await cursor.wanted(topic, partitions[cursor.index]?.leaderEpoch ?? UNKNOWN));
    const askedAt = Date.now();
    const fetched =
      (await fetchTopics(this.#cluster, leader, [{ ...topic, partitions: wanted }])).get(topic.name) ?? [];
    for (const answer of fetched) {
      const cursor = cursors.find(({ index }) => index === answer.partitionIndex);
      for (const [record, offset] of cursor?.advance(answer) ?? []) await this.#subject.take(record, offset);
      if (cursor && answer.errorCode === 0) cursor.since = askedAt;
    }
    for (const { errorCode } of fetched) throwIfRefused(errorCode);
  }
}
