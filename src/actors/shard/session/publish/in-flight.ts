import { type Failure, isClientError } from '../../../../hono/failure.ts';
import type { OutcomeListener } from '../../../../mailboxes/network/send-window.ts';
import type { PublishView } from '../../../../mqtt/publish-view.ts';
import { billedSize, refund } from '../../../../runtime/meter.ts';
import type { MessageWatch } from '../observer.ts';
import type { Plan } from '../route.ts';

export interface MessageOwner {
  /** The network has given its outcome. */
  settled(message: InFlight): void;
}

/** One PUBLISH, from when it is sent or refused until it has been answered. */
export class InFlight implements OutcomeListener {
  readonly plan: Plan;
  readonly qos: number;
  readonly packetId: number;
  readonly size: number;
  readonly billedSize: number;
  watch: MessageWatch | undefined = undefined;
  /** The connection's next message. */
  next: InFlight | undefined = undefined;
  hasResult = false;
  result: Failure | undefined = undefined;
  readonly #owner: MessageOwner;
  readonly #sentAt: number;

  constructor(owner: MessageOwner, packet: PublishView, plan: Plan, now: number) {
    this.#owner = owner;
    this.#sentAt = now;
    this.plan = plan;
    this.qos = packet.qos;
    this.packetId = packet.packetId;
    this.size = packet.payloadEnd - packet.payloadStart;
    this.billedSize = billedSize(this.size, plan.tenant?.minimumMessageSize ?? 0);
  }

  /** The outcome of a message that was charged and sent. */
  settle(result: Failure | undefined, now: number): void {
    const { tenant } = this.plan;
    if (result !== undefined && tenant !== undefined && !isClientError(result)) refund(tenant.meter, this.billedSize);
    this.conclude(result, now);
    this.#owner.settled(this);
  }

  conclude(result: Failure | undefined, now: number): void {
    this.hasResult = true;
    this.result = result;
    this.watch?.count(result, now - this.#sentAt, this.billedSize);
  }
}
