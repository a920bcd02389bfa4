import type { AmqpClient } from '../../../amqp/client.ts';
import { encodeWithLayout, type ReceivedMessage, withoutHeader } from '../../../amqp/message.ts';
import type { SendFailure } from '../../../amqp/outcome.ts';
import { SendQueues } from '../../../amqp/send-queues.ts';
import { undeliverable } from '../command.ts';

/** A router gives no credit for an address that nobody consumes, so this is how long it takes to learn that. */
const MIN_CREDIT_WAIT_MS = 200;
const MAX_SENDERS = 65_536;

/** Passes commands on to other instances. */
export class Forwarder {
  readonly sendQueues: SendQueues;

  /** A sender is closed once it has gone unused for `idleTimeoutMs`. */
  constructor(client: AmqpClient, idleTimeoutMs: number) {
    const creditTimeoutMs = Math.max(MIN_CREDIT_WAIT_MS, client.settings.flowLatencyMs);
    this.sendQueues = new SendQueues(client, { creditTimeoutMs, idleTimeoutMs, maxLinks: MAX_SENDERS });
  }

  /** Resolves to the other instance's outcome. If it gives none, the command is to be released. */
  async forward(
    address: string,
    message: ReceivedMessage | undefined,
    bytes: Uint8Array,
  ): Promise<SendFailure | undefined> {
    // A broker may keep the copy for long, so it must be as durable as the original and expire like it.
    const header = encodeWithLayout({ durable: message?.durable, ttlMs: message?.ttlMs });
    const copy = Buffer.concat([header.bytes.subarray(0, header.propertiesStart), withoutHeader(bytes)]);
    const result = await this.sendQueues.send(address, copy);
    return result && undeliverable(result);
  }

  close(): void {
    this.sendQueues.close();
  }
}
