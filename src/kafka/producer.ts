// The library's producer is not used: when one send fails it restarts the sequence numbers of every topic, also under
// sends that are in flight, and it has no delivery deadline.

import type { initProducerIdV5 } from '@platformatic/kafka';
import { type Failure, failure } from '../hono/failure.ts';
import { monotonicNow } from '../util/clock.ts';
import { startWatchdog } from '../util/watchdog.ts';
import { Cluster } from './cluster.ts';
import { causeOf, throwIfRefused } from './errors.ts';
import type { ClientHealth } from './health.ts';
import { type BatchTools, type QueuedRecord, RETRY_MS } from './partition.ts';
import { ProduceScheduler } from './produce-scheduler.ts';
import type { ClientConfig } from './properties.ts';
import type { OutgoingRecord } from './record.ts';
import { RECORD_OVERHEAD, RecordEncoder, roomForParts, roomForRecords } from './record-batch.ts';
import { Sequences } from './sequences.ts';
import { hashOfKey, Topic } from './topic.ts';
import type { TopicLayout } from './topic-layout.ts';

const MAX_TOPICS = 32_768;
const TOPIC_IDLE_MS = 10 * 60_000;
const TOPICS_PER_LOOKUP = 1000;
const HEARTBEAT_MS = 1000;
const STOPPED = failure('shutting-down', 'the Kafka producer has stopped');

/** Writes records with `acks=all` and idempotence, and retries each until its deadline. Its callers bound it. */
export class Producer {
  readonly health: ClientHealth;
  readonly topics = new Map<string, Topic>();
  readonly #cluster: Cluster;
  readonly #scheduler: ProduceScheduler;
  readonly #tools: BatchTools;
  /** The topics that have records, the longest unserved first. */
  readonly #busy = new Set<Topic>();
  readonly #stopTimers: (() => void)[];
  #pumpIsDue = false;
  #isLookingUp = false;
  #heartbeatAt = 0;
  #closed = false;

  constructor(config: ClientConfig, health: ClientHealth) {
    this.health = health;
    this.#cluster = new Cluster(config);
    this.#scheduler = new ProduceScheduler(this.#cluster, () => this.#schedulePump());
    this.#tools = {
      encoder: new RecordEncoder(config.compression),
      sequences: new Sequences(),
      maxPartBytes: roomForParts(config.maxRequestBytes, config.clientId),
    };
    this.#stopTimers = [
      startWatchdog(RETRY_MS / 2, (now) => this.#expire(now)),
      startWatchdog(TOPIC_IDLE_MS / 10, (now) => this.#forgetIdleTopics(now)),
    ];
    this.#schedulePump();
  }

  get depth(): number {
    return this.#busy.values().reduce((sum, { depth }) => sum + depth, 0);
  }

  /** `finish` is called exactly once: with nothing if the brokers have stored the record. */
  send(topicName: string, record: OutgoingRecord, now: number, finish: QueuedRecord['finish']): void {
    const { maxRequestBytes } = this.#cluster.config;
    const content = this.#tools.encoder.content(record);
    const topic = this.topics.get(topicName) ?? this.#addTopic(topicName);
    if (this.#closed) finish(STOPPED);
    else if (topic === undefined) finish(failure('link-refused', `${MAX_TOPICS} Kafka topics are in use already`));
    else if (content.length + RECORD_OVERHEAD > roomForRecords(this.#tools.maxPartBytes, topicName)) {
      finish(failure('message-rejected', `the record does not fit max.request.size, ${maxRequestBytes} bytes`, 503));
    } else {
      topic.add({ keyHash: hashOfKey(record.key), content, time: Date.now(), queuedAt: now, finish });
      this.#busy.add(topic);
      this.#schedulePump();
    }
  }

  /** Fails what has not been acknowledged. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const stop of this.#stopTimers) stop();
    for (const topic of this.#busy) topic.expire(Number.POSITIVE_INFINITY, () => STOPPED);
    await this.#cluster.close();
  }

  #addTopic(name: string): Topic | undefined {
    if (this.topics.size < MAX_TOPICS) this.topics.set(name, new Topic(name, this.#tools));
    return this.topics.get(name);
  }

  #schedulePump(): void {
    if (!this.#pumpIsDue) setImmediate(() => this.#pump());
    this.#pumpIsDue = true;
  }

  #pump(): void {
    this.#pumpIsDue = false;
    if (this.#closed) return;
    const now = monotonicNow();
    this.#scheduler.dispatch(this.#busy, now);
    if (this.#isLookingUp) return;
    const stale = this.#busy.values().filter(({ lookUpAt }) => now >= lookUpAt);
    const topics = stale.take(TOPICS_PER_LOOKUP).toArray();
    if (topics.length > 0 || now >= this.#heartbeatAt) void this.#lookUp(topics);
  }

  /** With no topics, this only shows whether the cluster answers. */
  async #lookUp(topics: Topic[]): Promise<void> {
    this.#isLookingUp = true;
    const names = topics.map(({ name }) => name);
    let layouts: Map<string, TopicLayout> | undefined;
    let problem: string | undefined;
    if (topics.some((topic) => topic.isInDoubt)) this.#cluster.preferAnother();
    try {
      layouts = await this.#cluster.describe(names, true);
      if (this.#tools.sequences.needsProducerId) await this.#getProducerId();
    } catch (error) {
      problem = causeOf(error);
    }
    if (this.#closed) return;
    this.health.report(problem);
    const now = monotonicNow();
    for (const topic of topics) {
      const isLed = topic.layOut(layouts?.get(topic.name), now);
      topic.lookUpAt = now + (isLed ? this.#cluster.config.metadataMaxAgeMs : RETRY_MS);
    }
    this.#heartbeatAt = now + HEARTBEAT_MS;
    this.#isLookingUp = false;
    this.#schedulePump();
  }

  async #getProducerId(): Promise<void> {
    const { errorCode, producerId, producerEpoch } = await this.#cluster.askAny<
      initProducerIdV5.InitProducerIdRequest,
      initProducerIdV5.InitProducerIdResponse
    >('InitProducerId', null, this.#cluster.config.deliveryTimeoutMs, -1n, -1);
    throwIfRefused(errorCode);
    this.#tools.sequences.begin(producerId, producerEpoch);
  }

  #expire(now: number): void {
    const { deliveryTimeoutMs, missingTopicTimeoutMs } = this.#cluster.config;
    for (const topic of this.#busy) {
      // After an outage the records are old already, and a topic that is made on demand still needs a moment.
      const isMissing = now - (topic.missingSince ?? now) >= missingTopicTimeoutMs;
      const timeoutMs = isMissing ? missingTopicTimeoutMs : deliveryTimeoutMs;
      topic.expire(now - timeoutMs, () => this.#lateness(topic, timeoutMs));
    }
    this.#schedulePump();
  }

  #lateness({ name, problem }: Topic, timeoutMs: number): Failure {
    const { up, address, lastError = 'no answer yet' } = this.health.status();
    if (!up) return failure('network-unavailable', `Kafka at ${address} is not available: ${lastError}`);
    const late = `Kafka did not acknowledge it for ${name} within ${timeoutMs} ms`;
    return failure('outcome-timeout', problem ? `${late}: ${problem}` : late);
  }

  #forgetIdleTopics(now: number): void {
    const isIdle = (topic: Topic): boolean => now - topic.usedAt > TOPIC_IDLE_MS && !this.#busy.has(topic);
    const idle = this.topics.values().filter(isIdle).toArray();
    for (const { name } of idle) this.topics.delete(name);
    // Frees their sequence numbers.
    if (idle.length > 0) this.#tools.sequences.newEpoch();
  }
}
