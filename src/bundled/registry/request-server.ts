import type { Delivery } from '../../amqp/incoming-delivery.ts';
import type { Receiver, Sender } from '../../amqp/link.ts';
import { decodeMessage, encodeMessage, type Message, type Properties } from '../../amqp/message.ts';
import { ACCEPTED, RELEASED, rejected } from '../../amqp/outcome.ts';
import type { LinkAcceptor } from '../../amqp/session.ts';
import { messageOf } from '../../hono/failure.ts';
import { type FeedPosition, propertiesOf } from '../../util/change-feed.ts';
import { Queue } from '../../util/queue.ts';
import type { ChangeFeeds } from './change-feeds.ts';
import { storedJson } from './nesting.ts';
import { RegistryError } from './registry-error.ts';

const WINDOW = 256;
/** Reached only if several links send requests for one reply address. */
const MAX_WAITING_REPLIES = 4 * WINDOW;
const MAX_REQUEST_BYTES = 64 * 1024;
const MAX_LINKS_PER_CONNECTION = 65_536;

export interface ServedRequest {
  readonly subject: string | undefined;
  readonly properties: Properties;
  readonly body: Buffer | undefined;
}

export interface ServedReply {
  readonly status: number;
  /** Sent as JSON. */
  readonly body?: unknown;
  readonly maxAgeSeconds?: number;
}

export interface Handler {
  (request: ServedRequest): ServedReply | Promise<ServedReply>;
  readonly maxRequestBytes?: number;
}

/** Replies that wait for credit. Their requests stay unsettled meanwhile, which slows the client. */
class ReplyLink {
  readonly #sender: Sender;
  readonly #waiting = new Queue<[request: Delivery, reply: Uint8Array]>();

  constructor(sender: Sender) {
    this.#sender = sender;
    sender.onFlow = () => this.pump();
  }

  send(request: Delivery, reply: Uint8Array): void {
    if (this.#waiting.length >= MAX_WAITING_REPLIES) request.settle(RELEASED);
    else this.#waiting.push([request, reply]);
    this.pump();
  }

  pump(): void {
    const closed = this.#sender.state === 'closed';
    while (this.#waiting.length > 0 && (closed || this.#sender.sendable)) {
      const [request, reply] = this.#waiting.shift() as [Delivery, Uint8Array];
      request.settle(closed ? RELEASED : ACCEPTED);
      if (!closed) this.#sender.send(reply);
    }
  }
}

/** Serves Hono's request-response pattern on one connection. `handlerOf` decides which target addresses exist. */
export function serveRequests(
  handlerOf: (address: string) => Handler | undefined,
  feeds?: ChangeFeeds,
  router?: { attach(link: Sender | Receiver, onLost: () => void): boolean },
): LinkAcceptor {
  const replyLinks = new Map<string, ReplyLink>();
  let links = 0;
  /** All of this connection's answers are at least as new as that change. */
  let firstChange: Promise<FeedPosition> | undefined;

  function position(): Promise<FeedPosition> | undefined {
    firstChange ??= feeds?.latest().catch((error) => {
      firstChange = undefined;
      throw error;
    });
    return firstChange;
  }

  async function answer(delivery: Delivery, handler: Handler): Promise<void> {
    const request = decodeMessage(delivery.bytes);
    const replyLink = replyLinks.get(request?.replyTo ?? '');
    const correlationId = request?.correlationId ?? request?.messageId;
    if (request === undefined || replyLink === undefined || correlationId === undefined) {
      return delivery.settle(rejected('hono:bad-request', 'a request needs an id and an attached reply-to address'));
    }
    const { subject, properties, body } = request;
    const reply = await replyOf(handler, { subject, properties, body }, position());
    replyLink.send(delivery, encodeMessage({ correlationId, to: request.replyTo, ...reply }));
  }

  return (link) => {
    if (links >= MAX_LINKS_PER_CONNECTION) {
      return { condition: 'amqp:resource-limit-exceeded', description: 'too many links' };
    }
    if ((link.role === 'sender' && feeds?.attach(link, () => links--)) || router?.attach(link, () => links--)) {
      links++;
      return undefined;
    }
    const handler = handlerOf(link.address);
    if (handler === undefined) return { condition: 'amqp:not-found', description: 'the registry has no such API' };
    links++;
    if (link.role === 'receiver') {
      link.maxMessageSize = handler.maxRequestBytes ?? MAX_REQUEST_BYTES;
      link.onDelivery = (delivery) => void answer(delivery, handler);
      link.onLost = () => links--;
      link.setWindow(WINDOW);
      return undefined;
    }
    const replyLink = new ReplyLink(link);
    replyLinks.set(link.address, replyLink);
    link.onLost = () => {
      links--;
      if (replyLinks.get(link.address) === replyLink) replyLinks.delete(link.address);
      replyLink.pump();
    };
    return undefined;
  };
}

async function replyOf(
  handler: Handler,
  request: ServedRequest,
  position: Promise<FeedPosition> | undefined,
): Promise<Message> {
  let change: FeedPosition | undefined;
  try {
    change = await position;
    return fieldsOf(await handler(request), change);
  } catch (error) {
    return fieldsOf(errorReply(error), change);
  }
}

export function errorReply(error: unknown): ServedReply {
  return { status: error instanceof RegistryError ? error.status : 500, body: { error: messageOf(error) } };
}

function fieldsOf({ status, body, maxAgeSeconds }: ServedReply, change: FeedPosition | undefined): Message {
  const properties = {
    status,
    cache_control: maxAgeSeconds ? `max-age = ${maxAgeSeconds}` : 'no-cache',
    ...(change && propertiesOf(change)),
  };
  if (body === undefined) return { properties };
  return { properties, contentType: 'application/json', body: Buffer.from(storedJson(body)) };
}
