// RabbitMQ 4 makes no queue on attach. It takes HTTP-like requests on a pair of links instead.
import { randomUUID } from 'node:crypto';
import { failure, isFailure } from '../hono/failure.ts';
import { ByteWriter } from '../util/byte-writer.ts';
import { SerialQueues } from '../util/serial-queues.ts';
import { within } from '../util/within.ts';
import { Encoded } from './decoder.ts';
import { Encoder } from './encoder.ts';
import { type LinkFailure, type LinkRequest, Receiver, Sender } from './link.ts';
import { decodeMessage, encodeMessage, type Properties, type ReceivedMessage, SECTION } from './message.ts';
import { ACCEPTED } from './outcome.ts';

const ADDRESS = '/management';
const REPLY_CREDIT = 8;
const TIMEOUT_MS = 30_000;
/** The queue exists with other properties, which is for its operator to decide. */
const CONFLICT = '409';

export interface ManagementPort {
  attach(link: Sender | Receiver, request: LinkRequest): void;
  flush(): void;
}

/** One request at a time: a refused permission ends the session, and must be known for that request's own. */
export class RabbitMqManagement {
  readonly #port: ManagementPort;
  readonly #serial = new SerialQueues();
  #pair: { readonly sender: Sender; readonly receiver: Receiver } | undefined;
  #answer: (reply: ReceivedMessage | LinkFailure | undefined) => void = () => {};

  constructor(port: ManagementPort) {
    this.#port = port;
  }

  declareQueue(
    name: string,
    { isExclusive, expiresMs }: { isExclusive: boolean; expiresMs?: number | undefined },
  ): Promise<LinkFailure | undefined> {
    const queue = { durable: !isExclusive, exclusive: isExclusive, arguments: mapOf({ 'x-expires': expiresMs }) };
    return this.#call(`declare the queue ${name}`, 'PUT', `/queues/${encodeURIComponent(name)}`, queue);
  }

  bind(exchange: string, key: string, queue: string): Promise<LinkFailure | undefined> {
    const binding = { source: exchange, binding_key: key, destination_queue: queue, arguments: mapOf({}) };
    return this.#call(`bind the queue ${queue} to ${exchange}`, 'POST', '/bindings', binding);
  }

  async #call(purpose: string, subject: string, to: string, body: Properties): Promise<LinkFailure | undefined> {
    const head = encodeMessage({ messageId: randomUUID(), to, subject, replyTo: '$me' });
    const request = Buffer.concat([head, Uint8Array.of(0x00, 0x53, SECTION.value), mapOf(body).bytes]);
    const reply = await this.#serial.run('', async () => {
      const answer = await within(TIMEOUT_MS, this.#exchange(request));
      // An answer that comes late must not be taken for the next request's.
      if (answer === undefined || isFailure(answer)) this.#closePair();
      return answer ?? failure('link-refused', 'no answer that could be read came in time');
    });
    if (isFailure(reply)) return failure('link-refused', `cannot ${purpose}: ${reply.detail}`);
    if (reply.subject?.startsWith('2') || reply.subject === CONFLICT) return undefined;
    return failure('link-refused', `cannot ${purpose}: ${reply.body ?? 'refused'} (status ${reply.subject})`);
  }

  async #exchange(request: Buffer): Promise<ReceivedMessage | LinkFailure | undefined> {
    const { sender, receiver } = this.#openPair();
    const refusal = (await sender.attached) ?? (await receiver.attached);
    if (refusal !== undefined) return refusal;
    return new Promise((answer) => {
      this.#answer = answer;
      sender.onFlow = () => {
        if (!sender.sendable) return;
        sender.onFlow = undefined;
        // The credit for the reply must arrive before the request.
        this.#port.flush();
        sender.send(request);
      };
      sender.onFlow();
    });
  }

  #openPair(): { sender: Sender; receiver: Receiver } {
    if (this.#pair !== undefined) return this.#pair;
    const [sender, receiver] = [new Sender(ADDRESS), new Receiver(ADDRESS)];
    sender.presettled = true;
    receiver.setWindow(REPLY_CREDIT);
    receiver.onDelivery = (delivery) => {
      delivery.settle(ACCEPTED);
      this.#answer(decodeMessage(delivery.bytes));
    };
    this.#pair = { sender, receiver };
    const request = { address: ADDRESS, pairName: randomUUID() };
    for (const link of [sender, receiver]) {
      link.onLost = (cause) => {
        this.#closePair(cause);
        this.#answer(cause);
      };
      this.#port.attach(link, request);
    }
    return { sender, receiver };
  }

  #closePair(cause: LinkFailure = failure('link-refused', `the link to ${ADDRESS} was closed`)): void {
    const pair = this.#pair;
    this.#pair = undefined;
    pair?.sender.lose(cause);
    pair?.receiver.lose(cause);
  }
}

function mapOf(entries: Properties): Encoded {
  const out = new ByteWriter(256);
  new Encoder(out).map(entries, 'string');
  return new Encoded(out.bytes.subarray(0, out.length));
}
