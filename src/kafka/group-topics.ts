import type { Logger } from '../observability/log.ts';
import { monotonicNow } from '../util/clock.ts';
import { Cluster } from './cluster.ts';
import type { GroupPartition } from './group-partition.ts';
import type { ClientConfig } from './properties.ts';
import { newestLayout, type PartitionLayout, type TopicLayout } from './topic-layout.ts';

const LOOK_UP_MS = { usual: 2000, hurried: 250 };
/** A topic that is being created, or whose leader moves, fails for a moment. */
const BRIEF_FAILURE_MS = 3000;

interface Topic {
  layout?: TopicLayout | undefined;
  /** The id that it had before it was created anew. A broker that is behind still gives it. */
  formerId?: string | undefined;
  partitions: GroupPartition[];
  /** It is left out of the subscription, but its positions are kept. */
  isRefused: boolean;
  trouble?: { readonly since: number; isLogged: boolean } | undefined;
}

/** Follows which of a group's topics exist, and who leads their partitions. A broker that can creates the others. */
export class GroupTopics {
  /** Of its own, because a fetch holds a connection while it waits. */
  readonly cluster: Cluster;
  /** For the topics that can be seen. Undefined before the first answer. */
  partitionCounts: ReadonlyMap<string, number> | undefined;
  /** Why the last lookup has failed. */
  error: unknown;
  readonly #log: Logger;
  readonly #newPartition: (topic: string, index: number) => GroupPartition;
  #topics: Map<string, Topic> | undefined;
  #lookedUpAt = Number.NEGATIVE_INFINITY;
  #isHurried = false;
  #isLookingUp = false;

  constructor(config: ClientConfig, log: Logger, newPartition: (topic: string, index: number) => GroupPartition) {
    this.cluster = new Cluster(config);
    this.#log = log;
    this.#newPartition = newPartition;
  }

  want(names: readonly string[]): void {
    const topicFor = (name: string): Topic => this.#topics?.get(name) ?? { partitions: [], isRefused: true };
    this.#topics = new Map(names.map((name) => [name, topicFor(name)]));
    this.#isHurried = true;
  }

  partition(topic: string, index: number): GroupPartition | undefined {
    return this.#topics?.get(topic)?.partitions[index];
  }

  idOf(topic: string): string | undefined {
    return this.#topics?.get(topic)?.layout?.id;
  }

  layoutOf(partition: GroupPartition): PartitionLayout | undefined {
    const { index } = partition.cursor;
    const topic = this.#topics?.get(partition.topic);
    return topic?.partitions[index] === partition ? topic.layout?.partitions[index] : undefined;
  }

  /** The partition waits for the next lookup. */
  noteFailure({ topic, cursor }: GroupPartition, cause: string): void {
    cursor.state = 'failed';
    cursor.works = false;
    this.#noteTrouble(topic, cause);
  }

  noteSuccess({ topic: name, cursor }: GroupPartition): void {
    cursor.works = true;
    const topic = this.#topics?.get(name);
    if (!topic?.trouble || topic.partitions.some((one) => one.standing === 'reading' && !one.cursor.works)) return;
    if (topic.trouble.isLogged) this.#log.info({ topic: name }, 'the Kafka topic is read again');
    topic.trouble = undefined;
  }

  lookUpIfDue(): void {
    const pauseMs = this.#isHurried ? LOOK_UP_MS.hurried : LOOK_UP_MS.usual;
    if (this.#topics && !this.#isLookingUp && monotonicNow() - this.#lookedUpAt >= pauseMs) void this.#lookUp();
  }

  close(): Promise<void> {
    return this.cluster.close();
  }

  async #lookUp(): Promise<void> {
    [this.#isLookingUp, this.#isHurried] = [true, false];
    // A broker that is cut off from its cluster repeats old metadata for ever.
    this.cluster.preferAnother();
    try {
      const told = await this.cluster.describe([...(this.#topics?.keys() ?? [])], true);
      for (const [name, layout] of told) this.#layOut(name, layout);
      const seen = this.#topics?.entries().filter(([, { isRefused }]) => !isRefused);
      this.partitionCounts = new Map(seen?.map(([name, { partitions }]) => [name, partitions.length]));
      this.error = undefined;
    } catch (error) {
      this.error = error;
      this.#isHurried = true;
    }
    this.#lookedUpAt = monotonicNow();
    this.#isLookingUp = false;
  }

  #layOut(name: string, told: TopicLayout): void {
    const topic = this.#topics?.get(name);
    if (topic === undefined || (told.id && told.id === topic.formerId)) return;
    topic.isRefused = told.partitions.length === 0;
    if (topic.isRefused) {
      this.#noteTrouble(name, told.refusal?.id ?? 'it has no partitions');
      return;
    }
    const known = topic.layout;
    if (told.id && known?.id && told.id !== known.id) Object.assign(topic, { formerId: known.id, partitions: [] });
    // In a rolling upgrade, only some brokers give the id.
    topic.layout = { ...newestLayout(known, told), id: told.id ?? known?.id };
    topic.partitions = topic.layout.partitions.map(
      (_layout, index) => topic.partitions[index] ?? this.#newPartition(name, index),
    );
    for (const { cursor } of topic.partitions) if (cursor.state === 'failed') cursor.state = 'due';
    if (topic.layout.partitions.some(({ leader }) => !leader)) this.#noteTrouble(name, 'LEADER_NOT_AVAILABLE');
    else if (topic.partitions.every(({ standing }) => standing === 'foreign')) topic.trouble = undefined;
  }

  #noteTrouble(name: string, cause: string): void {
    const topic = this.#topics?.get(name);
    if (topic === undefined) return;
    topic.trouble ??= { since: monotonicNow(), isLogged: false };
    if (monotonicNow() - topic.trouble.since < BRIEF_FAILURE_MS) this.#isHurried = true;
    else if (!topic.trouble.isLogged && this.error === undefined) {
      topic.trouble.isLogged = true;
      this.#log.warn({ topic: name, cause }, 'a Kafka topic cannot be read');
    }
  }
}
