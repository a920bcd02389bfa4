import { endOfMessage, MESSAGE_ROOM, type MessageRun } from '../../amqp/message-run.ts';
import { type Failure, isFailure } from '../../hono/failure.ts';
import type { Producer } from '../../kafka/producer.ts';
import type { OutgoingRecord } from '../../kafka/record.ts';
import type { MessageSink } from '../../mailboxes/network/batch-server.ts';
import { topicOf } from '../../mailboxes/network/hono-records.ts';
import { unpackRecord } from '../../mailboxes/network/packed-record.ts';
import type { Logger } from '../../observability/log.ts';
import { LogThrottle } from '../../observability/log-throttle.ts';
import type { LinkStatus } from '../../observability/status.ts';
import { monotonicNow } from '../../util/clock.ts';
import { Counts } from '../../util/counts.ts';

/** QoS 0 messages that the actor answers for alone. Beyond these, they keep their place in the sender's window. */
const UNAWAITED_BYTES_PER_TOPIC = 4 * 1024 * 1024;
const UNAWAITED_BYTES = 32 * 1024 * 1024;
const MAX_LISTED_TOPICS = 200;

/** Turns the messages for one kind of address into records, for one producer. */
export class RecordSender {
  readonly producer: Producer;
  readonly #log: Logger;
  readonly #unawaitedBytes = new Counts();
  readonly #throttle = new LogThrottle();
  #lost = 0;

  constructor(producer: Producer, log: Logger) {
    this.producer = producer;
    this.#log = log;
  }

  sinkFor(address: string): MessageSink | Failure {
    const topic = topicOf(address);
    if (isFailure(topic)) return topic;
    return { offer: (run, now) => this.#offer(topic, run, now), attach: async () => undefined };
  }

  send(address: string, record: OutgoingRecord): Promise<Failure | undefined> {
    const topic = topicOf(address);
    return new Promise((resolve) =>
      isFailure(topic) ? resolve(topic) : this.producer.send(topic, record, monotonicNow(), resolve),
    );
  }

  /** Those in trouble first. Kafka has no credit, so a topic that works shows 1. */
  links(): LinkStatus[] {
    const links = this.producer.topics.values().map(({ name, problem, depth }): LinkStatus => {
      const attached = this.producer.health.up && problem === undefined;
      return { address: name, role: 'sender', attached, credit: Number(attached), queued: depth };
    });
    return [...links].sort((a, b) => a.credit - b.credit || b.queued - a.queued).slice(0, MAX_LISTED_TOPICS);
  }

  #offer(topic: string, run: MessageRun, now: number): void {
    for (let index = 0, at = run.start; index < run.count; index++) {
      const start = at + MESSAGE_ROOM;
      at = endOfMessage(run.source, at);
      const record = unpackRecord(run.source, start, at);
      if (run.awaitsOutcome || !this.#hasRoom(topic)) {
        this.producer.send(topic, record, now, (result) => run.finish(index, 1, result));
      } else {
        this.#unawaitedBytes.add(topic, at - start);
        this.producer.send(topic, record, now, this.#unawaitedFinish(topic, at - start));
        run.finish(index, 1, undefined);
      }
    }
  }

  #hasRoom(topic: string): boolean {
    return this.#unawaitedBytes.total < UNAWAITED_BYTES && this.#unawaitedBytes.of(topic) < UNAWAITED_BYTES_PER_TOPIC;
  }

  /** A closure made in `#offer` would keep the run, and with it the whole batch that it came in. */
  #unawaitedFinish(topic: string, size: number): (result: Failure | undefined) => void {
    return (result) => {
      this.#unawaitedBytes.add(topic, -size);
      if (result !== undefined) this.#noteLoss(result);
    };
  }

  #noteLoss({ reason, detail }: Failure): void {
    this.#lost++;
    if (!this.#throttle.allows()) return;
    this.#log.warn({ reason, cause: detail, lostSinceStart: this.#lost }, 'QoS 0 messages lost');
  }
}
