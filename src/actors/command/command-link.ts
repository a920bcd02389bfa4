import { setTimeout as sleep } from 'node:timers/promises';
import type { Delivery } from '../../amqp/incoming-delivery.ts';
import { decodeMessage } from '../../amqp/message.ts';
import { ACCEPTED } from '../../amqp/outcome.ts';
import { ReopeningReceiver } from '../../amqp/reopening-receiver.ts';
import type { Failure } from '../../hono/failure.ts';
import type { LinkStatus } from '../../observability/status.ts';
import type { LinkContext, LinkOptions, MessageHandler, ReceivingLink } from './link-context.ts';
import { LinkDelivery } from './link-delivery.ts';

/** RabbitMQ 3 keeps what was in transit at a detach from everybody, until the connection ends. */
const IN_TRANSIT_MS = 200;

/** A receiver of commands that gives each exactly one outcome. */
export class CommandLink implements ReceivingLink {
  /** For its owner to count with. */
  subscriptions = 0;
  paced = 0;
  /** Messages that have no outcome yet. */
  #busy = 0;
  readonly context: LinkContext;
  readonly handle: MessageHandler;
  readonly options: LinkOptions | undefined;
  readonly #receiver: ReopeningReceiver;
  /** Most links are idle, and a fleet has one for every device. */
  #deliveries: Set<LinkDelivery> | undefined;
  #extraCredit = 0;
  #isClosing = false;
  #isQuiet = false;
  #whenIdle: (() => void) | undefined;

  constructor(context: LinkContext, address: string, handle: MessageHandler, options?: LinkOptions) {
    this.context = context;
    this.handle = handle;
    this.options = options;
    this.#receiver = new ReopeningReceiver(context.client, address, this.#receive.bind(this));
    if (options?.extraCredit) this.widen(options.extraCredit);
  }

  get address(): string {
    return this.#receiver.address;
  }

  /** Commands that have no outcome yet, and do not wait for their device. */
  get working(): number {
    return this.#deliveries?.values().reduce((sum, { command }) => sum + Number(!command.hasWaited), -this.paced) ?? 0;
  }

  attached(): Promise<Failure | undefined> {
    return this.#receiver.attached();
  }

  status(): LinkStatus {
    return { ...this.#receiver.status(), queued: this.#busy };
  }

  widen(by: number): void {
    this.#extraCredit += by;
    this.#receiver.setWindow(this.#isClosing ? 0 : this.context.client.settings.initialCredits + this.#extraCredit);
  }

  /** Takes no more commands, and detaches once those that it has are settled. */
  async close(): Promise<void> {
    this.#isClosing = true;
    this.widen(0);
    for (const { command } of this.#deliveries ?? []) command.stopWaiting();
    do {
      this.#isQuiet = true;
      await sleep(IN_TRANSIT_MS);
    } while (!this.#isQuiet);
    if (this.#busy > 0) {
      await new Promise<void>((resolve) => {
        this.#whenIdle = resolve;
      });
    }
    this.#receiver.close();
  }

  async #receive(incoming: Delivery): Promise<void> {
    const message = decodeMessage(incoming.bytes);
    this.#isQuiet = false;
    this.#busy++;
    const notice = this.options?.takeNotice?.(message, this.address);
    if (notice === undefined) {
      const delivery = new LinkDelivery(this, incoming, message);
      this.#deliveries ??= new Set();
      this.#deliveries.add(delivery);
      if (this.#isClosing) delivery.command.stopWaiting();
      await delivery.settle();
      this.#deliveries.delete(delivery);
    } else {
      await notice;
      incoming.settle(ACCEPTED);
    }
    if (--this.#busy > 0) return;
    this.#deliveries = undefined;
    this.#whenIdle?.();
  }
}
