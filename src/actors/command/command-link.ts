import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { AmqpClient } from '../../amqp/client.ts';
import type { Delivery } from '../../amqp/incoming-delivery.ts';
import { decodeMessage, type ReceivedMessage, withoutHeader } from '../../amqp/message.ts';
import { RELEASED, rejected, type SendFailure } from '../../amqp/outcome.ts';
import { ReopeningReceiver } from '../../amqp/reopening-receiver.ts';
import { traceContextOf } from '../../amqp/trace-carrier.ts';
import type { Failure } from '../../hono/failure.ts';
import type { ProfileRules } from '../../hono/profile.ts';
import type { Logger } from '../../observability/log.ts';
import type { LinkStatus } from '../../observability/status.ts';
import type { Span } from '../../tracing/span.ts';
import { monotonicNow } from '../../util/clock.ts';
import { andThen, type Eventually } from '../../util/eventually.ts';
import { readAddressee, settlementOf } from './command.ts';
import type { CommandSpans } from './command-spans.ts';
import type { CommandTraces } from './command-traces.ts';
import type { Redeliveries } from './redeliveries.ts';

/** RabbitMQ 3 keeps what was in transit at a detach from everybody, until the connection ends. */
const IN_TRANSIT_MS = 200;
const MAX_LISTED_LINKS = 200;

/** What all command links of one connection share. */
export interface LinkContext {
  readonly client: AmqpClient;
  readonly rules: ProfileRules;
  readonly redeliveries: Redeliveries;
  readonly spans: CommandSpans | undefined;
  readonly traces: CommandTraces;
  readonly log: Logger;
}

/** Resolves to nothing if the message is accepted. `message` is undefined if `bytes` are not an AMQP message. */
export type MessageHandler = (
  message: ReceivedMessage | undefined,
  bytes: Uint8Array,
  address: string,
  span?: Span,
) => Eventually<SendFailure | undefined>;

/** A receiver of commands that gives each exactly one outcome. */
export class CommandLink {
  /** Messages that are being handled. */
  busy = 0;
  /** For its owner to count with. */
  subscriptions = 0;
  readonly #context: LinkContext;
  readonly #receiver: ReopeningReceiver;
  readonly #handle: MessageHandler;
  /** For each held command, the function that releases it. Most links never hold one. */
  #holds: Set<() => void> | undefined;
  #extraCredit: number;
  #closing = false;
  #isQuiet = false;
  #whenIdle: (() => void) | undefined;

  /** The link has the configured credit, and `extraCredit` besides. */
  constructor(context: LinkContext, address: string, handle: MessageHandler, extraCredit = 0) {
    this.#context = context;
    this.#handle = handle;
    this.#receiver = new ReopeningReceiver(context.client, address, this.#receive.bind(this));
    this.#extraCredit = extraCredit;
    if (extraCredit > 0) this.#updateWindow();
  }

  get isAttached(): boolean {
    return this.#receiver.isAttached;
  }

  attached(): Promise<Failure | undefined> {
    return this.#receiver.attached();
  }

  status(): LinkStatus {
    return { ...this.#receiver.status(), queued: this.busy + (this.#holds?.size ?? 0) };
  }

  /** Takes no more commands, and detaches once those that it has are settled. */
  async close(): Promise<void> {
    this.#closing = true;
    this.#updateWindow();
    for (const release of this.#holds ?? []) release();
    do {
      this.#isQuiet = true;
      await sleep(IN_TRANSIT_MS);
    } while (!this.#isQuiet);
    if (this.busy > 0) {
      await new Promise<void>((resolve) => {
        this.#whenIdle = resolve;
      });
    }
    this.#receiver.close();
  }

  #receive(delivery: Delivery): void {
    const message = decodeMessage(delivery.bytes);
    this.#isQuiet = false;
    this.busy++;
    const result = this.#dispatch(message, delivery.bytes);
    void andThen(result, (known) => this.#settle(delivery, message, known));
  }

  #dispatch(message: ReceivedMessage | undefined, bytes: Uint8Array): ReturnType<MessageHandler> {
    const { spans } = this.#context;
    const { address } = this.#receiver;
    // Without an addressee it is no command, and usually a takeover notice.
    if (spans === undefined || message?.to === undefined) return this.#handle(message, bytes, address);
    return spans.around(readAddressee(message), traceContextOf(message), (span) =>
      this.#handle(message, bytes, address, span),
    );
  }

  #settle(delivery: Delivery, message: ReceivedMessage | undefined, result: SendFailure | undefined): void {
    const { rules, redeliveries, traces, log } = this.#context;
    this.busy--;
    const settlement = result?.settlement ?? settlementOf(result, rules);
    if (result !== undefined) {
      log.debug({ to: message?.to, reason: result.reason, detail: result.detail }, `command ${settlement.kind}`);
      traces.undelivered(readAddressee(message), message?.subject, settlement.kind, result);
    }
    if (result !== undefined && settlement.kind === 'released' && !this.#closing) {
      this.#release(delivery, result);
    } else {
      if (message !== undefined && !redeliveries.isEmpty) redeliveries.forget(this.#fingerprint(delivery));
      delivery.settle(settlement);
    }
    if (this.busy === 0) this.#whenIdle?.();
  }

  #release(delivery: Delivery, cause: Failure): void {
    const { redeliveries } = this.#context;
    const verdict = redeliveries.judge(this.#fingerprint(delivery), cause, this.#holds?.size ?? 0, monotonicNow());
    if (verdict.kind === 'hold') this.#hold(delivery, verdict.pauseMs, verdict.returnsCredit ? 1 : 0);
    else if (verdict.kind === 'release') delivery.settle(RELEASED);
    else delivery.settle(rejected('amqp:not-found', `given up after repeated attempts: ${cause.detail}`));
  }

  #hold(delivery: Delivery, pauseMs: number, credit: number): void {
    const widen = (by: number): void => {
      this.#context.redeliveries.held += by;
      this.#extraCredit += by;
      this.#updateWindow();
    };
    const release = (): void => {
      clearTimeout(timer);
      this.#holds?.delete(release);
      widen(-credit);
      delivery.settle(RELEASED);
    };
    const timer = setTimeout(release, pauseMs);
    this.#holds ??= new Set();
    this.#holds.add(release);
    widen(credit);
  }

  #updateWindow(): void {
    this.#receiver.setWindow(this.#closing ? 0 : this.#context.client.settings.initialCredits + this.#extraCredit);
  }

  /** A broker rewrites the header with each delivery. */
  #fingerprint({ bytes }: Delivery): string {
    return hash('sha256', withoutHeader(bytes), 'base64');
  }
}

export function statusOfLinks(links: Iterable<CommandLink>): { mailboxDepth: number; links: LinkStatus[] } {
  const status = { mailboxDepth: 0, links: [] as LinkStatus[] };
  for (const link of links) {
    status.mailboxDepth += link.busy;
    if (status.links.length < MAX_LISTED_LINKS) status.links.push(link.status());
  }
  return status;
}
