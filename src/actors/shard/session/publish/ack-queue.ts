import { type Failure, isClientError } from '../../../../hono/failure.ts';
import type { OutcomeListener } from '../../../../mailboxes/network/send-window.ts';
import { refund } from '../../../../runtime/meter.ts';
import type { PublishSpans } from '../../inspection/spans.ts';
import type { Acknowledger } from '../host.ts';
import type { Plan } from '../route.ts';

/** One PUBLISH, from its arrival until it has been answered. */
export class InFlight implements OutcomeListener {
  readonly plan: Plan;
  readonly qos: number;
  readonly packetId: number;
  next: InFlight | undefined = undefined;
  settled = false;
  result: Failure | undefined = undefined;
  spans: PublishSpans | undefined = undefined;
  readonly #queue: AckQueue;
  readonly #arrivedAt: number;
  readonly #billedSize: number;

  constructor(queue: AckQueue, plan: Plan, qos: number, packetId: number, billedSize: number, now: number) {
    this.#queue = queue;
    this.plan = plan;
    this.qos = qos;
    this.packetId = packetId;
    this.#billedSize = billedSize;
    this.#arrivedAt = now;
  }

  /** The outcome of a message that was charged and sent. */
  settle(result: Failure | undefined, now: number): void {
    const { tenant } = this.plan;
    if (result !== undefined && tenant !== undefined && !isClientError(result)) refund(tenant.meter, this.#billedSize);
    this.conclude(result, now);
    this.#queue.settled(this);
  }

  conclude(result: Failure | undefined, now: number): void {
    this.settled = true;
    this.result = result;
    this.plan.counter?.count(result, now - this.#arrivedAt, this.#billedSize);
    this.spans?.end(result);
  }
}

/** A connection's messages in the order of arrival, which is the order of their answers. MQTT-4.6.0-2. */
export class AckQueue {
  length = 0;
  #head: InFlight | undefined = undefined;
  #tail: InFlight | undefined = undefined;
  readonly #owner: Acknowledger;
  readonly #acknowledgeSoon: Acknowledger[];

  constructor(owner: Acknowledger, acknowledgeSoon: Acknowledger[]) {
    this.#owner = owner;
    this.#acknowledgeSoon = acknowledgeSoon;
  }

  push(message: InFlight): void {
    if (this.#tail === undefined) this.#head = message;
    else this.#tail.next = message;
    this.#tail = message;
    this.length++;
  }

  settled(message: InFlight): void {
    if (message === this.#head) this.#acknowledgeSoon.push(this.#owner);
  }

  /** The oldest message, if it has its result. */
  shiftSettled(): InFlight | undefined {
    const head = this.#head;
    if (head === undefined || !head.settled) return undefined;
    this.#head = head.next;
    if (head.next === undefined) this.#tail = undefined;
    // A dead message in the old generation would keep all its successors alive.
    head.next = undefined;
    this.length--;
    return head;
  }
}
