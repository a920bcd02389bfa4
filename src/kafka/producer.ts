// The library's producer is not used: when one send fails it restarts the sequence numbers of every topic, also under
// sends that are in flight, and it has no delivery deadline.
import type { Broker, initProducerIdV5, produceV7 } from '@platformatic/kafka';
import { type Failure, failure } from '../protocol/failure.ts';
import { startWatchdog } from '../util/watchdog.ts';
import { addressOf, Cluster, causeOf, type Refusal, refusalOf, type TopicLayout, throwIfRefused } from './cluster.ts';
import type { Health } from './health.ts';
import { type Batch, type BatchTools, type Entry, type Partition, RETRY_MS } from './partition.ts';
import type { ClientConfig } from './properties.ts';
import { PRODUCE, RecordEncoder } from './record-batch.ts';
import type { OutgoingRecord } from './records.ts';
import { Sequences } from './sequences.ts';
import { Topic } from './topic.ts';

const MAX_TOPICS = 32_768;
const TOPIC_IDLE_MS = 10 * 60_000;
const TOPICS_PER_LOOKUP = 1000;
const HEARTBEAT_MS = 1000;
/** A broker works on one request of a connection at a time, so more would only make them smaller. */
const REQUESTS_PER_BROKER = 2;
const REQUEST_BYTES = 1024 * 1024;

interface Request {
  readonly broker: Broker;
  readonly parts: { readonly topic: Topic; readonly partition: Partition; readonly batch: Batch }[];
  bytes: number;
}

/** Writes records with `acks=all` and idempotence, and retries each until its deadline. Its callers bound it. */
export class Producer {
  readonly health: Health;
  readonly topics = new Map<string, Topic>();
  readonly #cluster: Cluster;
  readonly #tools: BatchTools;
  /** The topics that have records, the longest unserved first. */
  readonly #busy = new Set<Topic>();
  readonly #requestsByBroker = new Map<string, number>();
  readonly #stopTimers: (() => void)[];
  #pumpIsDue = false;
  #isLookingUp = false;
  #heartbeatAt = 0;
  #closed = false;

  constructor(config: ClientConfig, health: Health) {
    this.health = health;
    this.#cluster = new Cluster(config);
    this.#tools = { encoder: new RecordEncoder(config.compression), sequences: new Sequences() };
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
  send(topicName: string, record: OutgoingRecord, now: number, finish: Entry['finish']): void {
    const { maxRequestBytes } = this.#cluster.config;
    const content = this.#tools.encoder.content(record);
    const topic = this.topics.get(topicName) ?? this.#addTopic(topicName);
    if (this.#closed) finish(failure('shutting-down', 'the Kafka producer has stopped'));
    else if (topic === undefined) finish(failure('link-refused', `${MAX_TOPICS} Kafka topics are in use already`));
    else if (content.length > maxRequestBytes) {
      finish(failure('message-rejected', `the record is larger than max.request.size, ${maxRequestBytes} bytes`, 503));
    } else {
      topic.add({ key: record.key, content, time: now, finish });
      this.#busy.add(topic);
      this.#schedulePump();
    }
  }

  /** Fails what has not been acknowledged. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const stop of this.#stopTimers) stop();
    const cause = failure('shutting-down', 'the Kafka producer has stopped');
    for (const topic of this.#busy) topic.expire(Number.POSITIVE_INFINITY, () => cause);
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
    const now = Date.now();
    const requests = new Map<string, Request>();
    for (const topic of [...this.#busy]) {
      const isServed = this.#gather(topic, requests, now);
      if (isServed || topic.depth === 0) this.#busy.delete(topic);
      if (isServed) this.#busy.add(topic);
    }
    for (const [address, request] of requests) void this.#produce(address, request);
    if (this.#isLookingUp) return;
    const stale = this.#busy.values().filter(({ lookUpAt }) => now >= lookUpAt);
    const topics = stale.take(TOPICS_PER_LOOKUP).toArray();
    if (topics.length > 0 || now >= this.#heartbeatAt) void this.#lookUp(topics);
  }

  /** Adds the topic's batches to the requests that have room. Returns whether it had any. */
  #gather(topic: Topic, requests: Map<string, Request>, now: number): boolean {
    const full = new Set(requests.values().filter(({ bytes }) => bytes >= REQUEST_BYTES));
    let isServed = false;
    for (const partition of topic.partitions) {
      const { leader: broker, queue } = partition;
      if (broker === undefined || queue.length === 0) continue;
      const address = addressOf(broker);
      const request = requests.get(address) ?? { broker, parts: [], bytes: 0 };
      const hasRoom = !full.has(request) && (this.#requestsByBroker.get(address) ?? 0) < REQUESTS_PER_BROKER;
      const batch = hasRoom && partition.take(now);
      if (!batch) continue;
      request.parts.push({ topic, partition, batch });
      request.bytes += batch.bytes.length;
      requests.set(address, request);
      isServed = true;
    }
    return isServed;
  }

  async #produce(address: string, { broker, parts }: Request): Promise<void> {
    this.#countRequests(address, 1);
    const batches = parts.map(({ batch }) => batch);
    const refusalFor = await this.#cluster
      .ask(broker, PRODUCE, batches, this.#cluster.config.requestTimeoutMs)
      .then(readRefusals, (error: unknown) => () => unanswered(error));
    this.#countRequests(address, -1);
    const now = Date.now();
    for (const { topic, partition, batch } of parts) {
      const refusal = refusalFor(batch);
      topic.problem = refusal?.id;
      if (refusal?.canRetry) topic.lookUpAt = Math.min(topic.lookUpAt, now);
      partition.settle(batch, refusal, now);
    }
    this.#schedulePump();
  }

  #countRequests(address: string, change: number): void {
    const count = (this.#requestsByBroker.get(address) ?? 0) + change;
    if (count > 0) this.#requestsByBroker.set(address, count);
    else this.#requestsByBroker.delete(address);
  }

  /** With no topics, this only shows whether the cluster answers. */
  async #lookUp(topics: Topic[]): Promise<void> {
    this.#isLookingUp = true;
    const names = topics.map(({ name }) => name);
    let layouts: Map<string, TopicLayout> | undefined;
    let problem: string | undefined;
    try {
      layouts = await this.#cluster.describe(names, true);
      if (this.#tools.sequences.needsProducerId) await this.#getProducerId();
    } catch (error) {
      problem = causeOf(error);
    }
    if (this.#closed) return;
    this.health.report(problem);
    const now = Date.now();
    for (const topic of topics) {
      const layout = layouts?.get(topic.name);
      topic.lookUpAt = now + (layout && topic.layOut(layout) ? this.#cluster.config.metadataMaxAgeMs : RETRY_MS);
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
    const { deliveryTimeoutMs } = this.#cluster.config;
    for (const topic of this.#busy) topic.expire(now - deliveryTimeoutMs, () => this.#lateness(topic));
    this.#schedulePump();
  }

  #lateness({ name, problem }: Topic): Failure {
    const { up, address, lastError = 'no answer yet' } = this.health.status();
    if (!up) return failure('network-unavailable', `Kafka at ${address} is not available: ${lastError}`);
    const late = `Kafka did not acknowledge it for ${name} within ${this.#cluster.config.deliveryTimeoutMs} ms`;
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

function unanswered(error: unknown): Refusal {
  return { id: causeOf(error), canRetry: true };
}

function readRefusals({ responses }: produceV7.ProduceResponse): (batch: Batch) => Refusal | undefined {
  const codes = new Map<string, number>();
  for (const { name, partitionResponses } of responses) {
    for (const { index, errorCode } of partitionResponses) codes.set(`${name}:${index}`, errorCode);
  }
  return ({ topic, partition }) => {
    const code = codes.get(`${topic}:${partition}`);
    return code === undefined ? unanswered('the response leaves out a partition') : refusalOf(code);
  };
}
