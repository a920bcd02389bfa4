import { randomUUID } from 'node:crypto';
import type { AmqpClient } from '../amqp/client.ts';
import { readAddressee } from '../amqp/command-message.ts';
import type { Delivery } from '../amqp/incoming-delivery.ts';
import { decodeMessage, encodeMessage, type ReceivedMessage } from '../amqp/message.ts';
import { ACCEPTED, RELEASED, rejected } from '../amqp/outcome.ts';
import { forNextHop } from '../amqp/sections.ts';
import { SendQueues } from '../amqp/send-queues.ts';
import { endpointIn, tenantIn } from '../hono/addresses.ts';
import { commandExpiry, expiryTimeOf } from '../hono/command-expiry.ts';
import { isFailure } from '../hono/failure.ts';
import { isUsableTenantId } from '../hono/tenant-id.ts';

const PATIENCE_MS = 30_000;
const MARKER_TTL_MS = 3_600_000;
const NO_MARKER = 'its end was not reached. Does an adapter still read it?';

/** Moves commands from the queues of devices and instances back to those of their tenants. */
export class QueueMover {
  readonly counts = { moved: 0, expired: 0, invalid: 0 };
  readonly #client: AmqpClient;
  readonly #senders: SendQueues;

  constructor(client: AmqpClient) {
    this.#client = client;
    this.#senders = new SendQueues(client, { creditTimeoutMs: PATIENCE_MS, idleTimeoutMs: 0, maxLinks: 256 });
  }

  /** Resolves to why not, if commands may be left there. Each is taken only once the broker has its copy. */
  async empty(address: string): Promise<string | undefined> {
    // Not every broker can say that a queue is empty, so a message of our own marks its end.
    const marker = randomUUID();
    const refusal = await this.#senders.send(address, encodeMessage({ messageId: marker, ttlMs: MARKER_TTL_MS }));
    this.#senders.release(address);
    if (refusal !== undefined) return refusal.detail;

    const { promise: ended, resolve: end } = Promise.withResolvers<string | undefined>();
    const underway = new Set<Promise<void>>();
    const timer = setTimeout(end, PATIENCE_MS, NO_MARKER);
    let problem: string | undefined;
    const receiver = this.#client.openReceiver(address, (delivery) => {
      timer.refresh();
      // It goes back with the connection at the latest.
      if (problem !== undefined) return;
      const message = decodeMessage(delivery.bytes);
      const work = this.#move(address, delivery, message).then((cause) => {
        underway.delete(work);
        problem ??= cause;
        if (cause !== undefined || message?.messageId === marker) end(cause);
      });
      underway.add(work);
    });
    if (receiver === undefined) end(this.#client.unavailable().detail);
    else receiver.onLost = ({ detail }) => end(detail);
    const cause = await ended;
    problem ??= cause;
    receiver?.setWindow(0);
    while (underway.size > 0) await Promise.all(underway);
    clearTimeout(timer);
    problem ??= receiver?.closedBy?.detail;
    receiver?.close();
    return problem;
  }

  close(): void {
    this.#senders.close();
  }

  async #move(from: string, delivery: Delivery, message: ReceivedMessage | undefined): Promise<string | undefined> {
    // A marker, or an adapter's takeover notice.
    if (message !== undefined && message.to === undefined) return void delivery.settle(ACCEPTED);
    const device = readAddressee(message);
    if (message === undefined || isFailure(device) || !mayHold(from, device.tenantId)) {
      return this.#reject(delivery, 'invalid');
    }
    const now = Date.now();
    const expiresAt = expiryTimeOf(message, now);
    if (commandExpiry(expiresAt, now)) return this.#reject(delivery, 'expired');
    let copy: Buffer;
    try {
      copy = forNextHop(delivery.bytes, expiresAt, now);
    } catch {
      return this.#reject(delivery, 'invalid');
    }
    const refusal = await this.#senders.send(`command/${device.tenantId}`, copy);
    delivery.settle(refusal === undefined ? ACCEPTED : RELEASED);
    if (refusal === undefined) this.counts.moved++;
    return refusal?.detail;
  }

  #reject(delivery: Delivery, why: 'expired' | 'invalid'): undefined {
    this.counts[why]++;
    delivery.settle(rejected(why === 'expired' ? 'amqp:precondition-failed' : 'hono:bad-request'));
  }
}

/** An instance's queue has the commands of all tenants. */
function mayHold(address: string, tenantId: string): boolean {
  return endpointIn(address) === 'control' ? tenantIn(address) === tenantId : isUsableTenantId(tenantId);
}
