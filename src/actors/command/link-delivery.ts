import type { Delivery } from '../../amqp/incoming-delivery.ts';
import { decodeMessage, type ReceivedMessage } from '../../amqp/message.ts';
import { ACCEPTED, rejected, type SendFailure } from '../../amqp/outcome.ts';
import { traceContextOf } from '../../amqp/trace-carrier.ts';
import { endpointIn } from '../../hono/addresses.ts';
import { NEVER } from '../../hono/command-expiry.ts';
import { isFailure } from '../../hono/failure.ts';
import { SLOW_COMMAND_MS } from '../../mailboxes/command.ts';
import type { Span } from '../../tracing/span.ts';
import { monotonicNow } from '../../util/clock.ts';
import { andThen, type Eventually } from '../../util/eventually.ts';
import { arrivalOf, mayPassLater, settlementOf } from './command.ts';
import { type Outcome, successOf } from './command-reports.ts';
import type { ReceivingLink } from './link-context.ts';
import type { CommandResult, PendingCommand } from './pending-command.ts';
import { MAX_HOLD_MS } from './pending-commands.ts';
import { DEFAULT_TTL_MS, isPeerOutage } from './redeliveries.ts';

/** For a command that finds no room to wait in. It keeps its credit meanwhile, which paces such commands. */
const REQUEUE_PAUSE_MS = 500;

/** One message on a command link, from its arrival to its settlement. */
export class LinkDelivery {
  readonly command: PendingCommand;
  readonly #link: ReceivingLink;
  readonly #delivery: Delivery;
  readonly #endpoint: string;
  readonly #isFromBroker: boolean;
  #message: ReceivedMessage | undefined;
  #hasReturnedCredit = false;
  #isRequeued = false;

  constructor(link: ReceivingLink, delivery: Delivery, message: ReceivedMessage | undefined) {
    const { client, pending, accepted } = link.context;
    this.#link = link;
    this.#delivery = delivery;
    this.#endpoint = endpointIn(link.address);
    this.#isFromBroker = client.isBroker;
    this.#message = message;
    const arrival = arrivalOf(message, Date.now());
    // A broker may bring us our own forwarded copy before it confirms it. Without an id, that would pass for a second
    // command, and not be recognised if it came back.
    const isSetApart = this.#isFromBroker && this.#endpoint === 'control' && !arrival.hasId;
    const command = pending.admit({
      ...arrival,
      fingerprint: isSetApart ? `control/${arrival.fingerprint}` : arrival.fingerprint,
      size: delivery.bytes.length,
      sharesItsWay: this.#endpoint === 'command_internal',
      isLost: () => delivery.isLost,
    });
    command.isDuplicate ||= this.#isFromBroker && accepted.cameBack(command.key, command.arrival.hasId);
    if (command.isDuplicate) command.conclude(undefined);
    this.command = command;
  }

  async settle(): Promise<void> {
    const { command } = this;
    const { pending, dialect, accepted, redeliveries } = this.#link.context;
    // A control link serves one client, whose backlog is best left in the network.
    const timer = this.#endpoint === 'control' ? undefined : setTimeout(() => this.#returnCredit(), SLOW_COMMAND_MS);
    const result = await (this.#isFromBroker ? this.#keepTrying() : this.#tryOnce());
    clearTimeout(timer);
    const outcome = this.#outcomeOf(result);
    if (outcome !== 'released') redeliveries.forget(command.key);
    if (this.#isFromBroker && (outcome === 'delivered' || outcome === 'duplicate')) {
      accepted.add(command.key);
    }
    pending.end(command, outcome, result);
    if (this.#hasReturnedCredit) this.#link.widen(-1);
    this.#delivery.settle(this.#isRequeued ? ACCEPTED : (result?.settlement ?? settlementOf(result, dialect)));
  }

  #outcomeOf(result: CommandResult): Outcome | 'back-in-queue' {
    if (result === undefined) return successOf(this.command);
    if (!mayPassLater(result)) return 'rejected';
    return this.#isFromBroker ? 'back-in-queue' : 'released';
  }

  /**
   * A quorum queue counts every way of giving a command back, and drops it after 20. So it is tried again here, and
   * then goes back as a new message.
   */
  async #keepTrying(): Promise<CommandResult> {
    const { command } = this;
    const { context, options } = this.#link;
    const holdMs = options?.holdMs ?? MAX_HOLD_MS;
    for (;;) {
      const result = await context.pending.deliver(command, this.#attempt, holdMs, () => this.#prepareToWait());
      if (result === undefined || !mayPassLater(result)) return result;
      if (!command.hasRoom) await command.pause(REQUEUE_PAUSE_MS);
      if (command.conclusion !== undefined) return command.conclusion.result;
      if (!command.mayWait || this.#delivery.isLost) return result;
      this.#isRequeued = await this.#requeue(result);
      if (this.#isRequeued) return result;
    }
  }

  async #requeue(cause: SendFailure): Promise<boolean> {
    const { device, expiresAt } = this.command.arrival;
    if (isFailure(device)) return false;
    const { bytes } = this.#delivery;
    const { requeuer } = this.#link.context;
    const expiry = expiresAt !== NEVER || isPeerOutage(cause) ? expiresAt : Date.now() + DEFAULT_TTL_MS;
    // What was routed to this instance is routed anew, since its device may have moved.
    const refusal = await (this.#endpoint === 'command_internal'
      ? requeuer.send(`command/${device.tenantId}`, bytes, expiry, { via: undefined })
      : requeuer.send(this.#link.address, bytes, expiry));
    return refusal === undefined;
  }

  /** The sender waits for the outcome, unless the command turns out to come back by itself. */
  async #tryOnce(): Promise<CommandResult> {
    const { command } = this;
    const link = this.#link;
    const { pending, redeliveries } = link.context;
    const cause = await pending.deliver(command, this.#attempt, 0);
    if (cause === undefined || !mayPassLater(cause) || !command.mayWait) return cause;
    const failed = { key: command.key, cause, expires: command.arrival.expiresAt !== NEVER };
    const verdict = redeliveries.judge({ ...failed, hasRoom: pending.takeRoom(command) }, link.paced, monotonicNow());
    if (verdict.kind === 'give-up') {
      return { ...cause, settlement: rejected('amqp:not-found', `given up after repeated attempts: ${cause.detail}`) };
    }
    if (verdict.kind === 'hold') {
      this.#prepareToWait();
      link.paced++;
      await command.pause(verdict.pauseMs);
      link.paced--;
    }
    return command.conclusion === undefined ? cause : command.conclusion.result;
  }

  readonly #attempt = (): Eventually<CommandResult> => {
    const { context, address, handle } = this.#link;
    const message = this.#message;
    const start = (span?: Span): Eventually<CommandResult> =>
      handle({ message, bytes: this.#delivery.bytes, address, pending: this.command, span });
    // Without an addressee it is no command.
    const result =
      context.spans === undefined || message?.to === undefined
        ? start()
        : context.spans.around(this.command.arrival.device, traceContextOf(message), start);
    if (!context.log.isLevelEnabled('debug')) return result;
    return andThen(result, (cause) => {
      if (cause) context.log.debug({ to: message?.to, reason: cause.reason, detail: cause.detail }, 'attempt failed');
      return cause;
    });
  };

  #prepareToWait(): void {
    this.#delivery.copyBytes();
    this.#message = decodeMessage(this.#delivery.bytes);
    this.#returnCredit();
  }

  #returnCredit(): void {
    if (this.#hasReturnedCredit || !this.#link.context.pending.takeRoom(this.command)) return;
    this.#hasReturnedCredit = true;
    this.#link.widen(1);
  }
}
