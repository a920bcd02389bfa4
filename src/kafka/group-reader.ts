import { setTimeout as sleep } from 'node:timers/promises';
import type { Broker } from '@platformatic/kafka';
import type { Logger } from '../observability/log.ts';
import { monotonicNow } from '../util/clock.ts';
import { within } from '../util/within.ts';
import { addressOf, Cluster } from './cluster.ts';
import { causeOf, refusalOf } from './errors.ts';
import { GroupMember } from './group-member.ts';
import { type GroupHandler, GroupPartition } from './group-partition.ts';
import { GroupTopics } from './group-topics.ts';
import { ClientHealth } from './health.ts';
import { fetchTopics, POLL_MS, UNKNOWN, type WantedPartition } from './partition-fetch.ts';
import type { ClientConfig, GroupConfig } from './properties.ts';

const TICK_MS = 100;
/** While a partition waits for room, so that it is soon asked for again. */
const SHORT_POLL_MS = 20;
/** Small, since what finds no room is fetched again. A larger batch comes when its partition is the first to have one. */
const PARTITION_BYTES = 128 * 1024;
const HANDOVER_MS = 2000;
const BRIEF_FAILURE_MS = 2000;

/**
 * Reads this member's share of many topics in a consumer group. A topic that is missing, forbidden or without room
 * holds up no other, and an offset is committed only when all records before it are finished.
 */
export class GroupReader {
  readonly #cluster: Cluster;
  readonly #group: GroupConfig;
  readonly #handler: GroupHandler;
  readonly #health: ClientHealth;
  readonly #topics: GroupTopics;
  /** This member's, the longest unserved first. */
  readonly #assigned = new Set<GroupPartition>();
  /** The addresses of the leaders that are being asked. */
  readonly #polled = new Set<string>();
  #member: GroupMember | undefined;
  #workedAt = monotonicNow();
  #isCommitting = false;
  #isStopping = false;

  constructor(config: ClientConfig, group: GroupConfig, handler: GroupHandler, log: Logger) {
    this.#cluster = new Cluster(config);
    this.#group = group;
    this.#handler = handler;
    this.#health = new ClientHealth('command', config, log, () => {});
    this.#topics = new GroupTopics(config, log, (topic, index) => new GroupPartition(topic, index, handler));
    void this.#run();
  }

  /** It joins the group after the first call. */
  setTopics(names: readonly string[]): void {
    this.#topics.want(names);
  }

  /** Takes no more records. Resolves when those that it has taken are finished. */
  async drain(): Promise<void> {
    this.#isStopping = true;
    await Promise.all(this.#assigned.values().map((partition) => partition.finished()));
  }

  async close(): Promise<void> {
    this.#isStopping = true;
    await within(HANDOVER_MS, this.#commit(this.#assigned));
    await this.#member?.close();
    await Promise.all([this.#cluster.close(), this.#topics.close()]);
  }

  async #run(): Promise<void> {
    for (; !this.#isStopping; await sleep(TICK_MS)) {
      this.#topics.lookUpIfDue();
      if (this.#member?.hasLapsed) this.#abandon(this.#member);
      const counts = this.#topics.partitionCounts;
      if (counts !== undefined && this.#topics.error === undefined) this.#member ??= this.#newMember();
      if (counts !== undefined) this.#member?.subscribe(counts);
      this.#reportHealth();
      this.#noteAssignments();
      if (!this.#isCommitting && this.#member?.isJoined) void this.#exchangeOffsets(this.#member);
      this.#startPolls();
    }
  }

  #newMember(): GroupMember {
    const member: GroupMember = new GroupMember({
      cluster: this.#topics.cluster,
      group: this.#group,
      beforeJoin: async () => {
        if (member === this.#member) await this.#handOver();
      },
      onJoined: () => this.#noteAssignments(),
    });
    return member;
  }

  #abandon(member: GroupMember): void {
    this.#health.report(member.error ? causeOf(member.error) : "the group's coordinator does not answer");
    this.#member = undefined;
    void member.close();
  }

  #reportHealth(): void {
    const error = this.#topics.error ?? this.#member?.error;
    if (error === undefined) this.#workedAt = monotonicNow();
    if (monotonicNow() - this.#workedAt > BRIEF_FAILURE_MS) this.#health.report(causeOf(error));
    else if (error === undefined && this.#member?.isJoined) this.#health.report(undefined);
  }

  /** Gives the partitions that are no longer this member's. */
  #noteAssignments(): GroupPartition[] {
    const now = new Set(
      this.#member?.assignments.flatMap(({ topic, partitions }) =>
        partitions.flatMap((index) => this.#topics.partition(topic, index) ?? []),
      ),
    );
    const revoked = [...this.#assigned.difference(now)];
    for (const partition of revoked) {
      partition.standing = 'foreign';
      this.#assigned.delete(partition);
    }
    for (const partition of now.difference(this.#assigned)) {
      partition.standing = 'assigned';
      this.#assigned.add(partition);
    }
    return revoked;
  }

  /** The next owner reads again what has not finished by then. */
  async #handOver(): Promise<void> {
    const revoked = this.#noteAssignments();
    await within(HANDOVER_MS, Promise.all(revoked.map((partition) => partition.finished())));
    await this.#commit(revoked);
  }

  async #exchangeOffsets(member: GroupMember): Promise<void> {
    this.#isCommitting = true;
    const fresh = [...this.#assigned].filter(({ standing }) => standing === 'assigned');
    if (fresh.length > 0) {
      const topics = Array.from(
        Map.groupBy(fresh, ({ topic }) => topic),
        ([topic, some]) => ({ topic, partitions: some.map(({ cursor }) => cursor.index) }),
      );
      const offsets = await member.committed(topics).catch(() => undefined);
      for (const partition of fresh) {
        const offset = offsets?.get(partition.topic)?.[partition.cursor.index];
        if (offset !== undefined && partition.standing === 'assigned') partition.start(offset);
      }
      this.#startPolls();
    }
    await this.#commit(this.#assigned);
    this.#isCommitting = false;
  }

  /** What fails is committed the next time. A start is committed too, so that no later one skips anything. */
  async #commit(partitions: Iterable<GroupPartition>): Promise<void> {
    const due = [...partitions].flatMap((of) => {
      const { topic, cursor, finishedUpTo: offset } = of;
      const isCurrent = of.standing !== 'assigned' && this.#topics.partition(topic, cursor.index) === of;
      const isNews = isCurrent && cursor.works && offset !== undefined && offset !== of.committed;
      return isNews ? [{ of, topic, partition: cursor.index, offset }] : [];
    });
    if (due.length === 0 || this.#member === undefined) return;
    try {
      await this.#member.commit(due.map(({ of: _, ...offset }) => offset));
      for (const { of, offset } of due) of.committed = offset;
    } catch {
      // The heartbeats and the fetches meet the same causes, and report them.
    }
  }

  /** One poll at a time for each leader, and for each partition. */
  #startPolls(): void {
    if (this.#isStopping) return;
    const groups = new Map<string, { leader: Broker; ready: GroupPartition[]; waitMs: number }>();
    for (const partition of this.#assigned) {
      const { leader } = this.#topics.layoutOf(partition) ?? {};
      if (leader === undefined || partition.standing !== 'reading' || partition.cursor.state !== 'due') continue;
      if (this.#polled.has(addressOf(leader))) continue;
      const group = groups.getOrInsert(addressOf(leader), { leader, ready: [], waitMs: POLL_MS });
      if (this.#handler.hasRoom(partition.topic)) group.ready.push(partition);
      else group.waitMs = SHORT_POLL_MS;
    }
    for (const { leader, ready, waitMs } of groups.values()) void this.#pollAndGoOn(leader, ready, waitMs);
  }

  async #pollAndGoOn(leader: Broker, partitions: readonly GroupPartition[], waitMs: number): Promise<void> {
    this.#polled.add(addressOf(leader));
    for (const { cursor } of partitions) cursor.state = 'polled';
    try {
      await this.#poll(leader, partitions, waitMs);
    } catch (error) {
      for (const partition of partitions) this.#topics.noteFailure(partition, causeOf(error));
    }
    for (const { cursor } of partitions) if (cursor.state === 'polled') cursor.state = 'due';
    this.#polled.delete(addressOf(leader));
    this.#startPolls();
  }

  async #poll(leader: Broker, partitions: readonly GroupPartition[], waitMs: number): Promise<void> {
    const cluster = this.#cluster;
    const positions = await Promise.all(partitions.map((partition) => this.#wanted(leader, partition)));
    const wanted = Array.from(
      Map.groupBy(positions.flat(), ({ topic }) => topic),
      ([name, some]) => ({ name, id: this.#topics.idOf(name), partitions: some.map(({ position }) => position) }),
    );
    if (wanted.length === 0) return sleep(SHORT_POLL_MS);
    const fetched = await fetchTopics(cluster, leader, wanted, { waitMs, partitionMaxBytes: PARTITION_BYTES });
    if (this.#isStopping || this.#member?.hasLapsed !== false) return;
    for (const { topic, of, position } of positions.flat()) {
      const answer = fetched.get(topic)?.find(({ partitionIndex }) => partitionIndex === position.partition);
      if (answer === undefined || of.standing !== 'reading' || of.cursor.offset !== position.fetchOffset) continue;
      of.handOn(answer);
      const refusal = refusalOf(answer.errorCode);
      if (refusal) this.#topics.noteFailure(of, refusal.id);
      else this.#topics.noteSuccess(of);
      if (answer.records?.length && this.#assigned.delete(of)) this.#assigned.add(of);
    }
  }

  /** Empty if its start cannot be found. */
  async #wanted(
    leader: Broker,
    of: GroupPartition,
  ): Promise<{ topic: string; of: GroupPartition; position: WantedPartition }[]> {
    const { topic, cursor } = of;
    const at = { cluster: this.#cluster, leader, name: topic, id: this.#topics.idOf(topic) };
    try {
      return [{ topic, of, position: await cursor.wanted(at, this.#topics.layoutOf(of)?.leaderEpoch ?? UNKNOWN) }];
    } catch (error) {
      this.#topics.noteFailure(of, causeOf(error));
      return [];
    }
  }
}
