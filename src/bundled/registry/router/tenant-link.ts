import { setTimeout as sleep } from 'node:timers/promises';
import type { AmqpClient } from '../../../amqp/client.ts';
import type { Delivery } from '../../../amqp/incoming-delivery.ts';
import { RELEASED, type Settlement } from '../../../amqp/outcome.ts';
import { ReopeningReceiver } from '../../../amqp/reopening-receiver.ts';
import type { Logger } from '../../../observability/log.ts';
import { monotonicNow } from '../../../util/clock.ts';

const RESUME_POLL_MS = 1000;

type Handler = (delivery: Delivery) => Promise<Settlement>;

/** The receiver of `command/<tenant>`. */
export class TenantLink {
  /** What was unsettled before this time comes again. */
  startedAt = monotonicNow();
  /** A quorum queue drops what is given back 20 times, so a database that keeps failing must cost only one. */
  mayGiveBack = true;
  readonly #client: AmqpClient;
  readonly #log: Logger;
  readonly #receiver: ReopeningReceiver;
  readonly #held = new Set<Delivery>();
  #extraCredit = 0;
  #refusal: string | undefined;
  #isPaused = false;
  #isStopping = false;

  constructor(client: AmqpClient, tenantId: string, handle: Handler) {
    this.#client = client;
    this.#log = client.log.child({ tenantId });
    this.#receiver = new ReopeningReceiver(client, `command/${tenantId}`, (one) => this.#take(one, handle), {
      onAttached: () => {
        this.startedAt = monotonicNow();
        if (this.#refusal !== undefined) this.#log.info('commands are read again');
        this.#refusal = undefined;
      },
      onRefused: ({ detail }) => {
        if (detail !== this.#refusal) this.#log.warn({ cause: detail }, "the tenant's commands cannot be read");
        this.#refusal = detail;
      },
    });
  }

  /** Whether the outcome of this delivery is still ours to give. */
  holds(delivery: Delivery): boolean {
    return this.#held.has(delivery) && !delivery.isLost;
  }

  widen(by: number): void {
    this.#extraCredit += by;
    const window = this.#client.settings.initialCredits + this.#extraCredit;
    this.#receiver.setWindow(this.#isPaused || this.#isStopping ? 0 : window);
  }

  /** Leaves the commands to other registries, also those that it holds, until it can store them again. */
  async giveBack(canStore: () => Promise<boolean>): Promise<void> {
    if (!this.mayGiveBack || this.#isPaused) return;
    this.#log.warn('the database does not answer, so commands are left in the broker');
    this.#isPaused = true;
    this.widen(0);
    // Some may still be on their way, and RabbitMQ 3 would keep those for a link that is closed.
    do {
      await sleep(RESUME_POLL_MS);
      this.#releaseAll();
    } while (!this.#isStopping && !(await canStore()));
    if (this.#isStopping) return;
    this.#log.info('commands are read again');
    this.#isPaused = this.mayGiveBack = false;
    this.startedAt = monotonicNow();
    this.widen(0);
  }

  /** Asks for no more commands. */
  drain(): void {
    this.#isStopping = true;
    this.widen(0);
  }

  close(): void {
    this.drain();
    this.#receiver.close();
  }

  async #take(delivery: Delivery, handle: Handler): Promise<void> {
    this.#held.add(delivery);
    delivery.settle(await handle(delivery));
    this.#held.delete(delivery);
  }

  #releaseAll(): void {
    for (const delivery of this.#held) delivery.settle(RELEASED);
    this.#held.clear();
  }
}
