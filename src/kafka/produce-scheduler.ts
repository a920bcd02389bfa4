import type { Broker, produceV7 } from '@platformatic/kafka';
import { monotonicNow } from '../util/clock.ts';
import { Counts } from '../util/counts.ts';
import { addressOf, type Cluster } from './cluster.ts';
import { type BrokerError, causeOf, refusalOf } from './errors.ts';
import type { Batch, Partition } from './partition.ts';
import { PRODUCE, roomForParts, sizeOfPart } from './record-batch.ts';
import type { Topic } from './topic.ts';

/** A broker works on one request of a connection at a time, so more would only make them smaller. */
const REQUESTS_PER_BROKER = 2;
/** Only a single record makes a larger request, if `max.request.size` allows it. */
const REQUEST_BYTES = 1024 * 1024;

interface ProduceRequest {
  readonly broker: Broker;
  readonly parts: { readonly topic: Topic; readonly partition: Partition; readonly batch: Batch }[];
  room: number;
}

/** Takes the partitions' batches to their leaders, many to a request, and gives each partition its answer. */
export class ProduceScheduler {
  readonly #cluster: Cluster;
  readonly #onRoom: () => void;
  readonly #room: number;
  readonly #requestsByBroker = new Counts();

  constructor(cluster: Cluster, onRoom: () => void) {
    this.#cluster = cluster;
    this.#onRoom = onRoom;
    const { maxRequestBytes, clientId } = cluster.config;
    this.#room = roomForParts(Math.min(maxRequestBytes, REQUEST_BYTES), clientId);
  }

  /** Topics that are served move to the end of `busy`, and empty ones leave it. */
  dispatch(busy: Set<Topic>, now: number): void {
    const requests = new Map<string, ProduceRequest[]>();
    for (const topic of [...busy]) {
      const isServed = this.#gather(topic, requests, now);
      if (isServed || topic.depth === 0) busy.delete(topic);
      if (isServed) busy.add(topic);
    }
    for (const [address, ofBroker] of requests) for (const request of ofBroker) void this.#produce(address, request);
  }

  /** Adds the topic's batches to the requests that have room. Returns whether it had any. */
  #gather(topic: Topic, requests: Map<string, ProduceRequest[]>, now: number): boolean {
    let isServed = false;
    for (const partition of topic.longestWaitingFirst()) {
      const { leader: broker } = partition;
      if (broker === undefined || this.#cluster.isThrottled(broker, now)) continue;
      const address = addressOf(broker);
      const ofBroker = requests.getOrInsert(address, []);
      const mayAdd = ofBroker.length + this.#requestsByBroker.of(address) < REQUESTS_PER_BROKER;
      const last = ofBroker.at(-1);
      if (last === undefined && !mayAdd) continue;
      const batch = partition.take(now, mayAdd ? Number.POSITIVE_INFINITY : (last?.room ?? 0));
      if (batch === undefined) continue;
      const request = last && sizeOfPart(batch) <= last.room ? last : { broker, parts: [], room: this.#room };
      if (request !== last) ofBroker.push(request);
      request.parts.push({ topic, partition, batch });
      request.room -= sizeOfPart(batch);
      isServed = true;
    }
    return isServed;
  }

  async #produce(address: string, { broker, parts }: ProduceRequest): Promise<void> {
    this.#requestsByBroker.add(address, 1);
    const batches = parts.map(({ batch }) => batch);
    const refusalFor = await this.#cluster
      .ask(broker, PRODUCE, batches, this.#cluster.config.requestTimeoutMs)
      .then(readRefusals, (error: unknown) => () => unanswered(error));
    this.#requestsByBroker.add(address, -1);
    const now = monotonicNow();
    for (const { topic, partition, batch } of parts) {
      const refusal = refusalFor(batch);
      topic.problem = refusal?.id;
      if (refusal?.canRetry) topic.lookUpAt = Math.min(topic.lookUpAt, now);
      partition.settle(batch, refusal, now);
    }
    this.#onRoom();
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
