import { randomUUID } from 'node:crypto';
import { type Failure, failure } from '../hono/failure.ts';
import type { LinkStatus } from '../observability/status.ts';
import { Queue } from '../util/queue.ts';
import { SleepingWatchdog, startWatchdog } from '../util/watchdog.ts';
import type { AmqpClient } from './client.ts';
import type { Delivery, Receiver, Sender } from './link.ts';
import { decodeMessage, encodeMessage, type Properties } from './message.ts';
import { ACCEPTED, describeError, type Outcome, RELEASED, rejected, statusOfError } from './outcome.ts';
import { nextMessageId } from './template.ts';

/** The request timeout starts when a request is sent, so a burst waits here instead of in the peer. */
const MAX_OUTSTANDING = 64;
/** In a burst, a request gets the timeout once for every so many that the peer has to work off. */
const REQUESTS_PER_TIMEOUT = 8;
const MAX_WAITING = 32_768;
const MAX_WAIT_MS = 30_000;
const MIN_STALL_MS = 1000;
const MAX_ENDPOINTS = 4096;
const MAX_LISTED_LINKS = 200;
const CHECK_INTERVAL_MS = 25;
const IDLE_CHECK_INTERVAL_MS = 1000;

export interface Request {
  readonly subject: string;
  readonly properties?: Properties;
  /** Sent as JSON. */
  readonly body?: unknown;
}

export interface Reply {
  readonly status: number;
  readonly properties: Properties;
  readonly contentType: string | undefined;
  readonly body: Buffer | undefined;
}

interface Call {
  readonly request: Request;
  readonly endpoint: LinkPair;
  readonly finish: (result: Reply | Failure) => void;
  readonly queuedAt: number;
  /** Set by the first check after it was sent: only by then has a busy thread surely written it. */
  sentAt: number | undefined;
  deliveryId: number;
}

/** The link pair of one target address. */
interface LinkPair {
  readonly target: string;
  readonly replyTo: string;
  readonly waiting: Queue<Call>;
  receiver: Receiver;
  sender: Sender | undefined;
  outstanding: number;
  /** When it last got a reply, or could only have been waiting for its turn. */
  movedAt: number;
}

/** Hono's request-response pattern over one connection. Any status is a reply; a failure means that none came. */
export class Requester {
  readonly #client: AmqpClient;
  readonly #endpoints = new Map<string, LinkPair>();
  /** Endpoints with waiting calls, in the order of their turns. */
  readonly #backlog = new Set<LinkPair>();
  readonly #outstanding = new Map<string, Call>();
  readonly #deadlines = new SleepingWatchdog(CHECK_INTERVAL_MS, (now) => this.#expire(now));
  readonly #stopIdleChecks: () => void;
  #waiting = 0;
  #repliedAt = 0;

  /** Links unused for `idleTimeoutMs` are closed; with 0, only to make room. */
  constructor(client: AmqpClient, idleTimeoutMs: number) {
    this.#client = client;
    this.#stopIdleChecks = startWatchdog(
      IDLE_CHECK_INTERVAL_MS,
      (now) => idleTimeoutMs > 0 && this.#closeIdle(now - idleTimeoutMs),
    );
  }

  get depth(): number {
    return this.#waiting + this.#outstanding.size;
  }

  request(target: string, request: Request): Promise<Reply | Failure> {
    return new Promise((finish) => {
      if (!this.#client.up) return finish(unavailable(this.#client.unavailable().detail));
      const endpoint = this.#waiting < MAX_WAITING ? (this.#endpoints.get(target) ?? this.#open(target)) : undefined;
      if (endpoint === undefined)
        return finish(unavailable(`too many requests wait for the ${this.#client.name} peer`));
      const now = Date.now();
      if (endpoint.waiting.length === 0) endpoint.movedAt = now;
      endpoint.waiting.push({
        request,
        endpoint,
        finish,
        queuedAt: now,
        sentAt: undefined,

        deliveryId: 0,
      });
      this.#waiting++;
      this.#deadlines.wake();
      this.#backlog.add(endpoint);
      this.#pump();
    });
  }

  status(): LinkStatus[] {
    return Array.from(this.#endpoints.values().take(MAX_LISTED_LINKS), ({ target, sender, waiting }) => ({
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
    for (const endpoint of this.#endpoints.values()) this.#drop(endpoint, unavailable('the adapter is stopping'));
  }

  #open(target: string): LinkPair | undefined {
    if (this.#endpoints.size >= MAX_ENDPOINTS) this.#closeIdle(Date.now() - MIN_STALL_MS);
    if (this.#endpoints.size >= MAX_ENDPOINTS) return undefined;
    const replyTo = `${target}/${randomUUID()}`;
    const receiver = this.#client.openReceiver(replyTo, (delivery) => this.#receive(endpoint, delivery));
    if (receiver === undefined) return undefined;
    const waiting = new Queue<Call>();
    const endpoint: LinkPair = { target, replyTo, waiting, receiver, sender: undefined, outstanding: 0, movedAt: 0 };
    const onLost = ({ detail, status }: Failure): void => this.#drop(endpoint, peerFailure(detail, status));
    receiver.onLost = onLost;
    // The peer must know the reply address before the first request names it.
    void receiver.attached.then(() => {
      if (receiver.state !== 'attached') return;
      endpoint.sender = this.#client.openSender(target);
      if (endpoint.sender) Object.assign(endpoint.sender, { onLost, onFlow: () => this.#pump() });
    });
    this.#endpoints.set(target, endpoint);
    return endpoint;
  }

  #pump(): void {
    // An endpoint that sends moves to the back of the set, and this loop meets it again there.
    for (const endpoint of this.#backlog) {
      if (this.#outstanding.size >= MAX_OUTSTANDING) return;
      // Some peers drop a reply that they have no credit for.
      if (!endpoint.sender?.sendable || endpoint.outstanding >= this.#client.settings.initialCredits) continue;
      this.#send(this.#takeWaiting(endpoint), endpoint.sender);
      if (this.#backlog.delete(endpoint)) this.#backlog.add(endpoint);
    }
  }

  #takeWaiting(endpoint: LinkPair): Call {
    this.#waiting--;
    if (endpoint.waiting.length === 1) this.#backlog.delete(endpoint);
    return endpoint.waiting.shift() as Call;
  }

  #send(call: Call, sender: Sender): void {
    const { subject, properties, body } = call.request;
    const { target, replyTo } = call.endpoint;
    const messageId = nextMessageId();
    const json = body !== undefined && { contentType: 'application/json', body: Buffer.from(JSON.stringify(body)) };
    const message = encodeMessage({ messageId, to: target, replyTo, subject, properties, ...json });
    call.endpoint.outstanding++;
    this.#outstanding.set(messageId, call);
    call.deliveryId = sender.send(message, {
      settled: (outcome) => {
        if (outcome.kind !== 'accepted') this.#finish(messageId, refusalOf(outcome, target));
      },
    });
  }

  #receive(endpoint: LinkPair, delivery: Delivery): void {
    const message = decodeMessage(delivery.bytes);
    const id = message?.correlationId;
    if (message === undefined || typeof id !== 'string' || this.#outstanding.get(id)?.endpoint !== endpoint) {
      delivery.settle(rejected('hono:bad-request', 'no request awaits this reply'));
      return;
    }
    const { properties, contentType, body } = message;
    const { status } = properties;
    this.#repliedAt = endpoint.movedAt = Date.now();
    if (typeof status === 'number') {
      delivery.settle(ACCEPTED);
      this.#finish(id, { status, properties, contentType, body });
    } else {
      delivery.settle(RELEASED);
      this.#finish(id, failure('registry-error', `a reply from ${endpoint.target} has no status`));
    }
  }

  #finish(messageId: string, result: Reply | Failure): void {
    const call = this.#outstanding.get(messageId);
    if (call === undefined) return;
    this.#outstanding.delete(messageId);
    call.endpoint.outstanding--;
    call.finish(result);
    this.#pump();
  }

  #expire(now: number): 'busy' | 'idle' {
    const { requestTimeoutMs } = this.#client.settings;
    const timeoutMs = requestTimeoutMs * Math.ceil(Math.min(MAX_OUTSTANDING, this.depth) / REQUESTS_PER_TIMEOUT);
    for (const [messageId, call] of this.#outstanding) {
      const { endpoint, deliveryId } = call;
      call.sentAt ??= Date.now();
      if (timeoutMs === 0 || now - call.sentAt < timeoutMs) continue;
      endpoint.sender?.abandon(deliveryId);
      this.#finish(messageId, unavailable(`no reply from ${endpoint.target} within ${timeoutMs} ms`));
    }
    const stallMs = Math.max(MIN_STALL_MS, timeoutMs || MAX_WAIT_MS);
    for (const endpoint of this.#backlog) {
      if (endpoint.sender?.state !== 'attached') endpoint.movedAt = now;
      else if (endpoint.sender.sendable) endpoint.movedAt = Math.max(endpoint.movedAt, this.#repliedAt);
      const stalled = now - endpoint.movedAt >= stallMs;
      for (let call = endpoint.waiting.peek(); call; call = endpoint.waiting.peek()) {
        if (!stalled && now - call.queuedAt < MAX_WAIT_MS) break;
        this.#takeWaiting(endpoint).finish(unavailable(`${endpoint.target} takes no requests`));
      }
    }
    return this.depth > 0 ? 'busy' : 'idle';
  }

  #closeIdle(unusedSince: number): void {
    for (const endpoint of this.#endpoints.values()) {
      const idle = endpoint.outstanding + endpoint.waiting.length === 0 && endpoint.movedAt <= unusedSince;
      if (idle) this.#drop(endpoint, unavailable(`the links of ${endpoint.target} were idle`));
    }
  }

  #drop(endpoint: LinkPair, cause: Failure): void {
    this.#endpoints.delete(endpoint.target);
    while (endpoint.waiting.length > 0) this.#takeWaiting(endpoint).finish(cause);
    for (const [messageId, call] of this.#outstanding) if (call.endpoint === endpoint) this.#finish(messageId, cause);
    endpoint.sender?.close();
    endpoint.receiver.close();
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
