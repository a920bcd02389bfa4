import type { Sender } from '../../../amqp/link.ts';
import type { Outcome } from '../../../amqp/outcome.ts';
import { COMMAND_FAILED, type CommandFailure, readCommandFailure } from '../../../mailboxes/router.ts';
import { Queue } from '../../../util/queue.ts';
import { NOT_SUBSCRIBED, OUTCOME_LOST } from './mailbox.ts';

/** Hono's adapter does not say why it releases a command, so that waits for the device's next subscription. */
const RELEASED: CommandFailure = { ...OUTCOME_LOST, reason: 'command-ack-timeout', detail: 'the adapter released it' };

interface Offer {
  readonly message: Uint8Array;
  finish(result: CommandFailure | undefined): void;
}

/** Sends commands to one adapter, whose tenants take turns. The router bounds what waits here. */
export class InstanceLink {
  readonly #sender: Sender;
  readonly #waiting = new Map<string, Queue<Offer>>();

  constructor(sender: Sender) {
    this.#sender = sender;
    sender.onFlow = () => this.pump();
  }

  offer(tenant: string, message: Uint8Array): Promise<CommandFailure | undefined> {
    return new Promise((finish) => {
      this.#waiting.getOrInsertComputed(tenant, () => new Queue()).push({ message, finish });
      this.pump();
    });
  }

  pump(): void {
    const sender = this.#sender;
    // A tenant that has more moves to the back of the map, and this loop meets it again there.
    for (const [tenant, offers] of this.#waiting) {
      if (sender.state !== 'closed' && !sender.sendable) return;
      const { message, finish } = offers.shift() as Offer;
      this.#waiting.delete(tenant);
      if (offers.length > 0) this.#waiting.set(tenant, offers);
      if (sender.state === 'closed') finish(NOT_SUBSCRIBED);
      else if (sender.fits(message.length)) sender.send(message, { settled: (outcome) => finish(resultOf(outcome)) });
      else
        finish(invalid('amqp:link:message-size-exceeded', `the adapter takes at most ${sender.maxMessageSize} bytes`));
    }
  }
}

function resultOf(outcome: Outcome): CommandFailure | undefined {
  if (outcome.kind === 'unsettled') return resultOf(outcome.state);
  if (outcome.kind === 'accepted') return undefined;
  if (outcome.kind !== 'rejected') return outcome.kind === 'lost' ? OUTCOME_LOST : RELEASED;
  const { condition = 'hono:bad-request', description = '' } = outcome.error ?? {};
  return condition === COMMAND_FAILED ? (readCommandFailure(description) ?? RELEASED) : invalid(condition, description);
}

function invalid(condition: string, detail: string): CommandFailure {
  return { reason: 'invalid-command', status: 400, detail, condition, mayBeWritten: false };
}
