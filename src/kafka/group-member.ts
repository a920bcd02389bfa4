import {
  type CallbackWithPromise,
  type ClusterMetadata,
  CONSUMER_PROTOCOL_HIGHEST_VERSION,
  COOPERATIVE_STICKY_ASSIGNOR,
  Consumer,
  cooperativeStickyAssigner,
  type GroupAssignment,
  kMetadata,
  type MetadataOptions,
  NetworkError,
} from '@platformatic/kafka';
import { monotonicNow } from '../util/clock.ts';
import { timerDelay } from '../util/timer-delay.ts';
import { within } from '../util/within.ts';
import { type Cluster, connectionOptions } from './cluster.ts';
import type { GroupConfig } from './properties.ts';

const HEARTBEAT_MS = 1000;
const JOIN_RETRY_MS = 500;
const LEAVE_MS = 1000;

export interface PartitionOffset {
  readonly topic: string;
  readonly partition: number;
  readonly offset: bigint;
}

export interface MemberParts {
  readonly cluster: Cluster;
  readonly group: GroupConfig;
  /** The group waits for it. It is the last moment to commit for the partitions that were just taken away. */
  beforeJoin(): Promise<void>;
  onJoined(): void;
}

/**
 * One membership in a consumer group, which is the library's. Its streams are not used: they cannot pause a single
 * partition, and one topic's error ends them for all.
 */
export class GroupMember {
  readonly #consumer: GroupConsumer;
  readonly #sessionMs: number;
  #heardAt = monotonicNow();
  #mustJoin = true;
  #isJoining = false;
  #joinFrom = 0;
  #error: unknown;

  constructor(parts: MemberParts) {
    this.#sessionMs = parts.group.sessionTimeoutMs;
    this.#consumer = new GroupConsumer(parts);
    const hear = (): void => {
      this.#heardAt = monotonicNow();
      this.#error = undefined;
    };
    this.#consumer.on('consumer:heartbeat:end', hear).on('consumer:group:rebalance', hear);
    this.#consumer.on('consumer:group:join', () => {
      hear();
      parts.onJoined();
    });
    this.#consumer.on('consumer:heartbeat:error', ({ error }) => {
      this.#error = error;
    });
    this.#consumer.on('error', (error) => this.#noteFailedJoin(error));
  }

  /** The group may have given its partitions to another. A rebalance can take a session, if it waits for a dead member. */
  get hasLapsed(): boolean {
    const isRebalancing = !this.#consumer.isActive() && this.#error === undefined;
    return monotonicNow() - this.#heardAt > (isRebalancing ? 3 : 1) * this.#sessionMs;
  }

  get isJoined(): boolean {
    return this.#consumer.isActive();
  }

  /** Why the last join or heartbeat has failed. */
  get error(): unknown {
    return this.#error;
  }

  get assignments(): readonly GroupAssignment[] {
    return this.#consumer.assignments ?? [];
  }

  /** Joins if that is due. It must be called again and again, with the number of partitions of each topic. */
  subscribe(topics: ReadonlyMap<string, number>): void {
    const consumer = this.#consumer;
    if (this.#isJoining || monotonicNow() < this.#joinFrom || !(this.#mustJoin || consumer.isActive())) return;
    const known = consumer.partitionCounts;
    const isSame = topics.size === known.size && topics.entries().every(([name, count]) => known.get(name) === count);
    if (isSame && !this.#mustJoin) return;
    consumer.partitionCounts = topics;
    consumer.topics.untrackAll(...consumer.topics.keys().filter((name) => !topics.has(name)));
    consumer.topics.trackAll(...topics.keys().filter((name) => !consumer.topics.has(name)));
    [this.#mustJoin, this.#isJoining] = [false, true];
    consumer.joinGroup({}, (error) => {
      this.#isJoining = false;
      if (error) this.#noteFailedJoin(error);
    });
  }

  /** By topic and partition. It is negative where there is none. */
  committed(topics: GroupAssignment[]): Promise<Map<string, bigint[]>> {
    return this.#consumer.listCommittedOffsets({ topics });
  }

  commit(offsets: readonly PartitionOffset[]): Promise<void> {
    return this.#consumer.commit({ offsets: offsets.map((offset) => ({ ...offset, leaderEpoch: -1 })) });
  }

  async close(): Promise<void> {
    const consumer = this.#consumer;
    await within(LEAVE_MS, new Promise((resolve) => consumer.leaveGroup(false, resolve)));
    const sockets = [...consumer.connections].map(([, connection]) => connection.socket);
    const closed = consumer.close();
    // The library would wait for a broker that has stopped reading.
    for (const socket of sockets) socket?.destroy();
    await within(LEAVE_MS, closed).catch(() => {});
  }

  #noteFailedJoin(error: unknown): void {
    this.#mustJoin = true;
    this.#joinFrom = monotonicNow() + JOIN_RETRY_MS;
    this.#error = error;
  }
}

/** It rebalances as Hono's Command Router does, so that both can be in one group. */
class GroupConsumer extends Consumer {
  partitionCounts: ReadonlyMap<string, number> = new Map();
  readonly #cluster: Cluster;

  constructor({ cluster, group: { groupId, sessionTimeoutMs }, beforeJoin }: MemberParts) {
    super({
      ...connectionOptions(cluster.config),
      // The library stays with the first, so that must be one that answers.
      bootstrapBrokers: cluster.known,
      requestTimeout: timerDelay(3 * sessionTimeoutMs),
      groupId,
      sessionTimeout: sessionTimeoutMs,
      rebalanceTimeout: timerDelay(2 * sessionTimeoutMs),
      heartbeatInterval: Math.min(HEARTBEAT_MS, sessionTimeoutMs / 3),
      protocols: [{ name: COOPERATIVE_STICKY_ASSIGNOR, version: CONSUMER_PROTOCOL_HIGHEST_VERSION }],
      protocolsMetadata: () => beforeJoin().then(() => Buffer.alloc(0)),
      partitionAssigner: cooperativeStickyAssigner,
      partitionAssignerTopicsSelector: ({ topics = [] }) => topics,
    });
    this.#cluster = cluster;
  }

  /** The library's own lookup fails if one partition has no leader, and with it every heartbeat and commit. */
  override [kMetadata](_options: MetadataOptions, callback: CallbackWithPromise<ClusterMetadata>): void {
    const brokers = this.#cluster.brokersById;
    if (this.coordinatorId !== null && !brokers.has(this.coordinatorId)) {
      setImmediate(callback, new NetworkError("the group's coordinator is not among the brokers"));
      return;
    }
    const topics = this.partitionCounts
      .entries()
      .map(([name, partitionsCount]) => [name, { partitionsCount }] as const);
    setImmediate(callback, null, { brokers, topics: new Map(topics) } as ClusterMetadata);
  }
}
