import type { Broker, produceV7 } from '@platformatic/kafka';
import { monotonicNow } from '../util/clock.ts';
import { addressOf, type Cluster } from './cluster.ts';
import { type BrokerError, causeOf, refusalOf } from './errors.ts';
import type { Batch, Partition } from './partition.ts';
import { PRODUCE } from './record-batch.ts';
import type { Topic } from './topic.ts';

/** A broker works on one request of a connection at a time, so more would only make them smaller. */
const REQUESTS_PER_BROKER = 2;
const REQUEST_BYTES = 1024 * 1024;

interface ProduceRequest {
  readonly broker: Broker;
  readonly parts: { readonly topic: Topic; readonly partition: Partition; readonly batch: Batch }[];
  bytes: number;
}

/** Takes the partitions' batches to their leaders, many to a request, and gives each partition its answer. */
export class ProduceScheduler {
  readonly #cluster: Cluster;
  readonly #onRoom: () => void;
  readonly #requestsByBroker = new Map<string, number>();

  constructor(cluster: Cluster, onRoom: () => void) {
    this.#cluster = cluster;
    this.#onRoom = onRoom;
  }

  /** Topics that are served move to the end of `busy`, and empty ones leave it. */
  dispatch(busy: Set<Topic>, now: number): void {
    const requests = new Map<string, ProduceRequest>();
    for (const topic of [...busy]) {
      const isServed = this.#gather(topic, requests, now);
      if (isServed || topic.depth === 0) busy.delete(topic);
      if (isServed) busy.add(topic);
    }
    for (const [address, request] of requests) void this.#produce(address, request);
  }

  /** Adds the topic's batches to the requests that have room. Returns whether it had any. */
  #gather(topic: Topic, requests: Map<string, ProduceRequest>, now: number): boolean {
    const full = new Set(requests.values().filter(({ bytes }) => bytes >= REQUEST_BYTES));
    let isServed = false;
    for (const partition of topic.partitions) {
      const { leader: broker, queue } = partition;
      if (broker === undefined || queue.length === 0) continue;
      const address = addressOf(broker);
      const request = requests.get(address) ?? { broker, parts: [], bytes: 0 };
      const hasRoom = !full.has(request) && (this.#requestsByBroker.get(address) ?? 0) < REQUESTS_PER_BROKER;
      const batch = hasRoom && !this.#cluster.isThrottled(broker, now) && partition.take(now);
      if (!batch) continue;
      request.parts.push({ topic, partition, batch });
      request.bytes += batch.bytes.length;
      requests.set(address, request);
      isServed = true;
    }
    return isServed;
  }

  async #produce(address: string, { broker, parts }: ProduceRequest): Promise<void> {
    this.#countRequests(address, 1);
    const batches = parts.map(({ batch }) => batch);
    const refusalFor = await this.#cluster
      .ask(broker, PRODUCE, batches, this.#cluster.config.requestTimeoutMs)
      .then(readRefusals, (error: unknown) => () => unanswered(error));
    this.#countRequests(address, -1);
    const now = monotonicNow();
    for (const { topic, partition, batch } of parts) {
      const refusal = refusalFor(batch);
      topic.problem = refusal?.id;
      if (refusal?.canRetry) topic.lookUpAt = Math.min(topic.lookUpAt, now);
      partition.settle(batch, refusal, now);
    }
    this.#onRoom();
  }

  #countRequests(address: string, change: number): void {
    const count = (this.#requestsByBroker.get(address) ?? 0) + change;
    if (count > 0) this.#requestsByBroker.set(address, count);
    else this.#requestsByBroker.delete(address);
  }
}

function unanswered(error: unknown): BrokerError {
  return { id: causeOf(error), canRetry: true };
}

function readRefusals({ responses }: produceV7.ProduceResponse): (batch: Batch) => BrokerError | undefined {
  const codes = new Map<string, number>();
  for (const { name, partitionResponses } of responses) {
    for (const { index, errorCode } of partitionResponses) codes.set(`${name}:${index}`, errorCode);
  }
  return ({ topic, partition }) => {
    const code = codes.get(`${topic}:${partition}`);
    return code === undefined ? unanswered('the response leaves out a partition') : refusalOf(code);
  };
}
