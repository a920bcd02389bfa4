import type { AmqpClient } from '../../../amqp/client.ts';
import { MALFORMED } from '../../../amqp/command-message.ts';
import type { SendFailure } from '../../../amqp/outcome.ts';
import { forNextHop, type PropertyChanges, withApplicationProperties } from '../../../amqp/sections.ts';
import { SendQueues } from '../../../amqp/send-queues.ts';
import { failure } from '../../../hono/failure.ts';
import { undeliverable } from '../command.ts';
import type { Attempt } from '../link-context.ts';

/** A router gives no credit for an address that nobody consumes, so this is how long it takes to learn that. */
const MIN_CREDIT_WAIT_MS = 200;
/** The other instance waits for as long as its device makes progress, and answers when that ends. */
const ACK_TIMEOUTS_PER_OUTCOME = 20;
const MAX_SENDERS = 65_536;

/** Passes commands on to other instances, and to a broker's queues. */
export class Forwarder {
  readonly sendQueues: SendQueues;
  readonly #client: AmqpClient;

  /** A sender is closed once it has gone unused for `idleTimeoutMs`. */
  constructor({ client, ackTimeoutMs }: { client: AmqpClient; ackTimeoutMs: number }, idleTimeoutMs: number) {
    const { flowLatencyMs, sendTimeoutMs } = client.settings;
    const creditTimeoutMs = Math.max(MIN_CREDIT_WAIT_MS, flowLatencyMs);
    const timeouts = [sendTimeoutMs, ACK_TIMEOUTS_PER_OUTCOME * ackTimeoutMs];
    const outcomeTimeoutMs = timeouts.includes(0) ? 0 : Math.max(...timeouts);
    this.sendQueues = new SendQueues(client, {
      creditTimeoutMs,
      outcomeTimeoutMs,
      idleTimeoutMs,
      maxLinks: MAX_SENDERS,
    });
    this.#client = client;
  }

  /** Resolves to the other instance's outcome. If it gives none, the command is to be released. */
  async forward(
    address: string,
    { bytes, pending }: Attempt,
    changes?: PropertyChanges,
  ): Promise<SendFailure | undefined> {
    pending.isForwarded = true;
    const result = await this.send(address, bytes, pending.arrival.expiresAt, changes);
    if (result?.reason === 'no-credit' && !this.#client.isBroker) {
      return failure('not-subscribed', `no instance takes the commands of ${address}`);
    }
    if (result === undefined || result === MALFORMED) return result;
    return undeliverable(result.settlement ? { ...result, reason: 'command-returned' } : result);
  }

  async send(
    address: string,
    bytes: Uint8Array,
    expiresAt: number,
    changes?: PropertyChanges,
  ): Promise<SendFailure | undefined> {
    try {
      const changed = changes ? withApplicationProperties(bytes, changes) : bytes;
      return this.sendQueues.send(address, forNextHop(changed, expiresAt, Date.now()));
    } catch {
      return MALFORMED;
    }
  }

  close(): void {
    this.sendQueues.close();
  }
}
