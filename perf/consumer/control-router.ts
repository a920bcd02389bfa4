import type { Receiver, Sender } from '../../src/amqp/link.ts';
import { decodeMessage } from '../../src/amqp/message.ts';
import { ACCEPTED } from '../../src/amqp/outcome.ts';
import { Anycast } from '../../src/bundled/network/anycast.ts';
import { clockMs } from '../load/stamp.ts';

export interface JoinTraffic {
  /** Distinct devices that were announced as ready for commands. */
  readonly announced: number;
  /** Of the last event, or the last opening or closing of a control link. */
  readonly lastAtMs: number;
}

/** The network's part in a subscription to commands: it routes `control/T/<device>`, and takes the `ttd` events. */
export class ControlRouter {
  readonly #nodes = new Map<string, Anycast>();
  readonly #announced = new Set<unknown>();
  #lastAtMs = 0;

  /** As in a router, a sender gets its credit and its outcomes from the address's receivers. */
  route(link: Sender | Receiver): void {
    const node = this.#nodes.getOrInsertComputed(link.address, () => new Anycast());
    node.attach(link);
    this.#lastAtMs = clockMs();
    link.onLost = () => {
      this.#lastAtMs = clockMs();
      node.detach(link);
      if (node.unused) this.#nodes.delete(link.address);
    };
  }

  takeEvents(receiver: Receiver, credit: number): void {
    receiver.setWindow(credit);
    receiver.onDelivery = (delivery) => {
      const properties = decodeMessage(delivery.bytes)?.properties;
      if (properties?.ttd === -1) this.#announced.add(properties.device_id);
      this.#lastAtMs = clockMs();
      delivery.settle(ACCEPTED);
    };
  }

  forgetAnnouncements(): void {
    this.#announced.clear();
  }

  traffic(): JoinTraffic {
    return { announced: this.#announced.size, lastAtMs: this.#lastAtMs };
  }
}
