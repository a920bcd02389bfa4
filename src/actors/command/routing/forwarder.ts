import type { AmqpClient } from '../../../amqp/client.ts';
import { withExpiryTime } from '../../../amqp/expiry-time.ts';
import { encodeWithLayout, withoutHeader } from '../../../amqp/message.ts';
import type { SendFailure } from '../../../amqp/outcome.ts';
import { SendQueues } from '../../../amqp/send-queues.ts';
import { NEVER } from '../../../hono/command-expiry.ts';
import { failure } from '../../../hono/failure.ts';
import { MALFORMED, undeliverable } from '../command.ts';
import type { Attempt } from '../link-context.ts';

/** A router gives no credit for an address that nobody consumes, so this is how long it takes to learn that. */
const MIN_CREDIT_WAIT_MS = 200;
/** The other instance waits for as long as its device makes progress, and answers when that ends. */
const ACK_TIMEOUTS_PER_OUTCOME = 20;
const MAX_SENDERS = 65_536;
const MAX_TTL_MS = 0xffff_ffff;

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
  async forward(address: string, { message, bytes, pending }: Attempt): Promise<SendFailure | undefined> {
    pending.isForwarded = true;
    const durable = message?.durable === true || this.#client.isBroker;
    const result = await this.send(address, bytes, durable, pending.arrival.expiresAt);
    if (result?.reason === 'no-credit' && !this.#client.isBroker) {
      return failure('not-subscribed', `no instance takes the commands of ${address}`);
    }
    if (result === undefined || result === MALFORMED) return result;
    return undeliverable(result.settlement ? { ...result, reason: 'command-returned' } : result);
  }

  async send(
    address: string,
    bytes: Uint8Array,
    durable: boolean,
    expiresAt: number,
  ): Promise<SendFailure | undefined> {
    const copy = copyOf(bytes, durable, expiresAt);
    return copy === undefined ? MALFORMED : this.sendQueues.send(address, copy);
  }

  close(): void {
    this.sendQueues.close();
  }
}

/**
 * A broker goes by the ttl. The next instance needs the expiry time, as it cannot tell how long the copy was kept.
 * Undefined if the sizes that the message's sections claim are wrong.
 */
function copyOf(bytes: Uint8Array, durable: boolean, expiresAt: number): Buffer | undefined {
  const leftMs = Math.max(1, expiresAt - Date.now());
  try {
    const content = withoutHeader(expiresAt === NEVER ? bytes : withExpiryTime(bytes, expiresAt));
    const header = encodeWithLayout({ durable, ttlMs: leftMs > MAX_TTL_MS ? undefined : leftMs });
    return Buffer.concat([header.bytes.subarray(0, header.propertiesStart), content]);
  } catch {
    return undefined;
  }
}
