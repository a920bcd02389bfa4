import { randomBytes, randomUUID } from 'node:crypto';
import { type Failure, failure } from '../hono/failure.ts';
import type { TraceContext } from '../hono/trace-context.ts';
import type { LinkStatus } from '../observability/status.ts';
import { monotonicNow } from '../util/clock.ts';
import { Queue } from '../util/queue.ts';
import { Shares } from '../util/shares.ts';
import { TransientMap } from '../util/transient-map.ts';
import { SleepingWatchdog, startWatchdog } from '../util/watchdog.ts';
import { type AmqpClient, RECONNECT_WAIT_MS } from './client.ts';
import type { Delivery } from './incoming-delivery.ts';
import type { LinkFailure, Receiver, Sender } from './link.ts';
import { decodeMessage, encodeWithLayout, type Properties } from './message.ts';
import { ACCEPTED, describeError, type Outcome, RELEASED, rejected, statusOfError } from './outcome.ts';
import { withTraceContext } from './trace-carrier.ts';

/** The request timeout starts when a request is sent, so a burst waits here instead of in the peer. */
const MAX_OUTSTANDING = 64;
/** An address may always have so many, so that one whose replies do not come holds up no other. */
const MIN_OUTSTANDING_PER_PAIR = 2;
/** In a burst, a request gets the timeout once for every so many that the peer has to work off. */
const REQUESTS_PER_TIMEOUT = 8;
const MAX_WAITING = 65_536;
const MAX_WAIT_MS = 30_000;
const MIN_STALL_MS = 1000;
/** A request that has been through so many lost links may be their cause. */
const MAX_LOSSES = 3;
const MAX_PAIRS = 4096;
const MAX_LISTED_LINKS = 200;
const CHECK_INTERVAL_MS = 25;
const IDLE_CHECK_INTERVAL_MS = 1000;
/** A request's message id is this and a number. */
const ID_PREFIX = `${randomBytes(6).toString('base64url')}-`;

let lastNumber = 0;

export interface Request {
  readonly subject: string;
  readonly properties?: Properties;
  /** Sent as JSON. */
  readonly body?: unknown;
  readonly trace?: TraceContext | undefined;
  /** A request that has several counts as so many, for its share and for the time that it may take. */
  readonly lookups?: number;
}

export interface Reply {
  readonly status: number;
  readonly properties: Properties;
  readonly contentType: string | undefined;
  readonly body: Buffer | undefined;
}

interface Call {
  readonly request: Request;
  readonly pair: LinkPair;
  readonly finish: (result: Reply | Failure) => void;
  readonly queuedAt: number;
  /** Set by the first check after it was sent: only by then has a busy thread surely written it. */
  sentAt: number | undefined;
  deliveryId: number;
  size: number;
  losses: number;
}

/** The two links of one target address. They are opened on demand. */
class LinkPair {
  readonly target: string;
  readonly waiting = new Queue<Call>();
  replyTo = '';
  receiver: Receiver | undefined;
  sender: Sender | undefined;
  outstanding = 0;
  /** When it last got a reply, or could only have been waiting for its turn. */
  movedAt = 0;
  /** The size of a request for which the peer closed the link, though it had announced no limit. */
  refusedSize = Number.POSITIVE_INFINITY;

  constructor(target: string) {
    this.target = target;
  }

  closeLinks(): void {
    this.sender?.close();
    this.receiver?.close();
    this.sender = this.receiver = undefined;
  }
}

/**
 * Hono's request-response pattern over one connection. Any status is a reply; a failure means that none came. All of
 * Hono's requests can be repeated safely, so they outlast a lost link or a quick reconnect.
 */
export class Requester {
  readonly #client: AmqpClient;
  readonly #pairs = new Map<string, LinkPair>();
  /** Pairs with waiting calls, in the order of their turns. */
  readonly #backlog = new Set<LinkPair>();
  /** By the number in the message id. */
  readonly #outstanding = new TransientMap<number, Call>();
  readonly #deadlines = new SleepingWatchdog(CHECK_INTERVAL_MS, (now) => this.#expire(now));
  readonly #stopIdleChecks: () => void;
  /** The calls of each address, sent or not. */
  readonly #calls = new Shares(MAX_WAITING);

  /** Links unused for `idleTimeoutMs` are closed; with 0, only to make room. */
  constructor(client: AmqpClient, idleTimeoutMs: number) {
    this.#client = client;
    client.whenUp.add(this.#pump);
    this.#stopIdleChecks = startWatchdog(
      IDLE_CHECK_INTERVAL_MS,
      (now) => idleTimeoutMs > 0 && this.#closeIdle(now - idleTimeoutMs),
    );
  }

  get depth(): number {
    return this.#calls.total;
  }

  request(target: string, request: Request): Promise<Reply | Failure> {
    const now = monotonicNow();
    const isAway = this.#isAway(now);
    const pair = isAway ? undefined : (this.#pairs.get(target) ?? this.#addPair(target, now));
    if (pair === undefined || !this.#calls.take(target, request.lookups)) {
      return Promise.resolve(
        isAway ? this.#away() : unavailable(`too many requests wait for the ${this.#client.name} peer`),
      );
    }
    this.#deadlines.wake();
    if (pair.waiting.length === 0) pair.movedAt = now;
    return new Promise((finish) => {
      this.#enqueue({ request, pair, finish, queuedAt: now, sentAt: undefined, deliveryId: 0, size: 0, losses: 0 });
      while (this.#sendNext(pair));
    });
  }

  status(): LinkStatus[] {
    return Array.from(this.#pairs.values().take(MAX_LISTED_LINKS), ({ target, sender, waiting }) => ({
      address: target,
      role: 'sender',
      attached: sender?.state === 'attached',
      credit: sender?.credit ?? 0,
      queued: waiting.length,
    }));
  }

  close(): void {
    this.#stopIdleChecks();
    this.#deadlines.sleep();
    for (const pair of this.#pairs.values()) this.#drop(pair, unavailable('the adapter is stopping'));
  }

  #isAway(now: number): boolean {
    const { up, lostAt } = this.#client;
    return !up && (lostAt === undefined || now - lostAt >= RECONNECT_WAIT_MS);
  }

  #away(): Failure {
    return { ...unavailable(this.#client.unavailable().detail), since: this.#client.lostAt };
  }

  #addPair(target: string, now: number): LinkPair | undefined {
    if (this.#pairs.size >= MAX_PAIRS) this.#closeIdle(now - MIN_STALL_MS);
    return this.#pairs.size < MAX_PAIRS ? this.#pairs.getOrInsert(target, new LinkPair(target)) : undefined;
  }

  #openLinks(pair: LinkPair): void {
    pair.replyTo = `${pair.target}/${randomUUID()}`;
    const receiver = this.#client.openReceiver(pair.replyTo, (delivery) => this.#receive(pair, delivery));
    if (receiver === undefined) return;
    const onLost = (cause: LinkFailure): void => this.#linkLost(pair, cause);
    pair.receiver = Object.assign(receiver, { onLost });
    // The peer must know the reply address before the first request names it.
    void receiver.attached.then(() => {
      if (receiver.state !== 'attached') return;
      pair.sender = this.#client.openSender(pair.target);
      if (pair.sender) Object.assign(pair.sender, { onLost, onFlow: this.#pump });
    });
  }

  #linkLost(pair: LinkPair, { detail, status, condition }: LinkFailure): void {
    const wasTooLarge = condition === 'amqp:link:message-size-exceeded';
    const cause = peerFailure(detail, status);
    const wasRefused = this.#client.up && !wasTooLarge && (status !== 503 || pair.outstanding === 0);
    if (wasRefused) {
      this.#drop(pair, cause);
      return;
    }
    const sent = this.#takeOutstanding(pair);
    if (wasTooLarge && sent.length > 0) pair.refusedSize = Math.max(...sent.map(({ size }) => size));
    const unsent = Array.from({ length: pair.waiting.length }, () => this.#takeWaiting(pair));
    pair.closeLinks();
    for (const call of [...sent, ...unsent]) {
      if (!wasTooLarge && ++call.losses >= MAX_LOSSES) this.#finish(call, cause);
      else this.#enqueue(call);
    }
    this.#pump();
  }

  readonly #pump = (): void => {
    // A pair that sends moves to the back of the set, and this loop meets it again there.
    for (const pair of this.#backlog) {
      if (this.#sendNext(pair) && this.#backlog.delete(pair)) this.#backlog.add(pair);
    }
  };

  #sendNext(pair: LinkPair): boolean {
    if (pair.waiting.length === 0 || !this.#maySend(pair)) return false;
    this.#transfer(this.#takeWaiting(pair));
    return true;
  }

  /** Opens the links if need be. */
  #maySend(pair: LinkPair): boolean {
    if (pair.receiver === undefined && this.#client.up) this.#openLinks(pair);
    const { sender, outstanding } = pair;
    const hasTurn = this.#outstanding.size < MAX_OUTSTANDING || outstanding < MIN_OUTSTANDING_PER_PAIR;
    // Some peers drop a reply that they have no credit for.
    return hasTurn && outstanding < this.#client.settings.initialCredits && sender?.sendable === true;
  }

  #transfer(call: Call): void {
    const { pair } = call;
    const { target, replyTo } = pair;
    const sender = pair.sender as Sender;
    const { subject, properties, body, trace } = call.request;
    const number = ++lastNumber;
    const messageId = ID_PREFIX + number;
    const json = body === undefined ? undefined : JSON.stringify(body);
    const contentType = json && 'application/json';
    const fields = { messageId, to: target, replyTo, subject, properties, contentType, body: json };
    const message = encodeWithLayout(withTraceContext(fields, trace, this.#client.settings.traceCarrier)).bytes;
    // The peer would answer by closing the link, with everybody's requests on it.
    if (!sender.fits(message.length) || message.length >= pair.refusedSize) {
      this.#finish(call, failure('lookup-too-large', `${target} takes no request of ${message.length} bytes`));
      return;
    }
    pair.outstanding++;
    this.#outstanding.set(number, call);
    call.size = message.length;
    call.sentAt = undefined;
    call.deliveryId = sender.send(message, {
      settled: (outcome) => {
        if (outcome.kind !== 'accepted' && outcome.kind !== 'lost') this.#answer(number, refusalOf(outcome, target));
      },
    });
  }

  #enqueue(call: Call): void {
    call.pair.waiting.push(call);
    this.#backlog.add(call.pair);
  }

  #takeWaiting(pair: LinkPair): Call {
    if (pair.waiting.length === 1) this.#backlog.delete(pair);
    return pair.waiting.shift() as Call;
  }

  #takeOutstanding(pair: LinkPair): Call[] {
    const calls: Call[] = [];
    for (const [number, call] of this.#outstanding.entries()) {
      if (call.pair === pair && this.#outstanding.delete(number)) calls.push(call);
    }
    pair.outstanding = 0;
    return calls;
  }

  #receive(pair: LinkPair, delivery: Delivery): void {
    const message = decodeMessage(delivery.bytes);
    const id = message?.correlationId;
    const number = typeof id === 'string' ? Number(id.slice(ID_PREFIX.length)) : 0;
    if (message === undefined || id !== ID_PREFIX + number || this.#outstanding.get(number)?.pair !== pair) {
      delivery.settle(rejected('hono:bad-request', 'no request awaits this reply'));
      return;
    }
    const { properties, contentType, body } = message;
    const { status } = properties;
    pair.movedAt = monotonicNow();
    if (typeof status === 'number') {
      delivery.settle(ACCEPTED);
      this.#answer(number, { status, properties, contentType, body });
    } else {
      delivery.settle(RELEASED);
      this.#answer(number, failure('registry-error', `a reply from ${pair.target} has no status`));
    }
  }

  #answer(number: number, result: Reply | Failure): void {
    const call = this.#outstanding.get(number);
    if (call === undefined) return;
    this.#outstanding.delete(number);
    call.pair.outstanding--;
    this.#finish(call, result);
    this.#pump();
  }

  #finish(call: Call, result: Reply | Failure): void {
    this.#calls.giveBack(call.pair.target, call.request.lookups);
    call.finish(result);
  }

  #expire(now: number): 'busy' | 'idle' {
    const { requestTimeoutMs } = this.#client.settings;
    const timeoutMs = requestTimeoutMs * Math.ceil(Math.min(MAX_OUTSTANDING, this.depth) / REQUESTS_PER_TIMEOUT);
    for (const [number, call] of this.#outstanding.entries()) {
      const { pair, deliveryId } = call;
      call.sentAt ??= monotonicNow();
      if (timeoutMs === 0 || now - call.sentAt < timeoutMs) continue;
      pair.sender?.abandon(deliveryId);
      this.#answer(number, unavailable(`no reply from ${pair.target} within ${timeoutMs} ms`));
    }
    const stallMs = Math.max(MIN_STALL_MS, timeoutMs || MAX_WAIT_MS);
    for (const pair of this.#backlog) {
      if (this.#isAway(now)) this.#drop(pair, this.#away());
      if (pair.sender?.state !== 'attached') pair.movedAt = now;
      const stalled = now - pair.movedAt >= stallMs;
      for (let call = pair.waiting.peek(); call; call = pair.waiting.peek()) {
        if (!stalled && now - call.queuedAt < MAX_WAIT_MS) break;
        this.#finish(this.#takeWaiting(pair), unavailable(`${pair.target} takes no requests`));
      }
    }
    return this.depth > 0 ? 'busy' : 'idle';
  }

  #closeIdle(unusedSince: number): void {
    for (const pair of this.#pairs.values()) {
      const idle = this.#calls.of(pair.target) === 0 && pair.movedAt <= unusedSince;
      if (idle) this.#drop(pair, unavailable(`the links of ${pair.target} were idle`));
    }
  }

  #drop(pair: LinkPair, cause: Failure): void {
    this.#pairs.delete(pair.target);
    while (pair.waiting.length > 0) this.#finish(this.#takeWaiting(pair), cause);
    for (const call of this.#takeOutstanding(pair)) this.#finish(call, cause);
    pair.closeLinks();
  }
}

function unavailable(detail: string): Failure {
  return failure('registry-unavailable', detail);
}

function peerFailure(detail: string, status: number): Failure {
  return status === 503 ? unavailable(detail) : failure('registry-error', detail, status);
}

function refusalOf(outcome: Outcome, target: string): Failure {
  if (outcome.kind !== 'rejected') return unavailable(`${target} did not take the request`);
  const { error } = outcome;
  const cause = error ? ` (${describeError(error)})` : '';
  return peerFailure(`${target} rejected the request${cause}`, error ? statusOfError(error) : 400);
}
