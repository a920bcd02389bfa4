import { encodeWithLayout, type ReceivedMessage } from '../../../../amqp/message.ts';
import type { SendQueues } from '../../../../amqp/send-queues.ts';
import { TransientMap } from '../../../../util/transient-map.ts';
import { within } from '../../../../util/within.ts';

const CONTENT_TYPE = 'application/vnd.mooring.takeover.v1+json';
/**
 * The network shares an address's messages among its consumers, and the sender of a notice is one of them. A router
 * may prefer it until it has two that are unsettled.
 */
const COPIES = 3;
const MAX_CLAIMS_PER_NOTICE = 256;
const NOTICE_TTL_MS = 10_000;
/** A SUBACK waits for this, and the senders' own timeout is made for slow devices. */
const ANSWER_WAIT_MS = 5000;

/** A subscribed id, and when the subscription was made. */
type SubscribedId = readonly [deviceId: string, since: number];

interface Claim {
  readonly subscribed: SubscribedId;
  readonly onAnswer: () => void;
}

/**
 * Tells an instance that still consumes a client's control address that the client has subscribed here. A notice has
 * no `to`, so a Hono instance rejects it and does nothing else.
 */
export class Takeovers {
  readonly #sendQueues: SendQueues;
  /** How this instance's notices begin. */
  readonly #ownStart: string;
  /** For each address that has a notice under way, the claims that will share the next. */
  readonly #waiting = new TransientMap<string, Claim[]>();

  constructor(sendQueues: SendQueues, instanceId: string) {
    this.#sendQueues = sendQueues;
    this.#ownStart = `{"instanceId":${JSON.stringify(instanceId)},"claims":`;
  }

  /** Lets the link for a claim attach while the subscription's own links do, which saves a round trip. */
  prepare(address: string): void {
    this.#sendQueues.prepare(address);
  }

  /** Resolves when the notice has had its answer. It is not repeated: at worst the old connection has to time out. */
  claim(address: string, deviceId: string, since: number): Promise<void> {
    return new Promise((onAnswer) => {
      const claim: Claim = { subscribed: [deviceId, since], onAnswer };
      const waiting = this.#waiting.get(address);
      if (waiting !== undefined) waiting.push(claim);
      else void this.#send(address, [claim]);
    });
  }

  /** No further claim is expected, so the peer can have the link back. */
  finish(address: string): void {
    this.#sendQueues.release(address);
  }

  /** Undefined if the message is not a notice. This instance's own notices claim nothing here. */
  claimsIn(message: ReceivedMessage | undefined): readonly SubscribedId[] | undefined {
    if (message?.contentType !== CONTENT_TYPE || message.to !== undefined) return undefined;
    const notice = message.body?.toString() ?? '';
    return notice.startsWith(this.#ownStart) ? [] : parseClaims(notice);
  }

  async #send(address: string, first: readonly Claim[]): Promise<void> {
    const waiting: Claim[] = [];
    this.#waiting.set(address, waiting);
    for (let claims = first; claims.length > 0; claims = waiting.splice(0, MAX_CLAIMS_PER_NOTICE)) {
      const body = `${this.#ownStart}${JSON.stringify(claims.map(({ subscribed }) => subscribed))}}`;
      const notice = encodeWithLayout({ ttlMs: NOTICE_TTL_MS, contentType: CONTENT_TYPE, body }).bytes;
      await within(ANSWER_WAIT_MS, this.#sendQueues.send(address, notice, COPIES));
      for (const { onAnswer } of claims) onAnswer();
    }
    this.#waiting.delete(address);
  }
}

function parseClaims(notice: string): readonly SubscribedId[] | undefined {
  try {
    const { claims } = JSON.parse(notice) as { readonly claims: readonly SubscribedId[] };
    const isValid =
      claims.length <= MAX_CLAIMS_PER_NOTICE &&
      claims.every(([deviceId, since]) => typeof deviceId === 'string' && typeof since === 'number');
    return isValid ? claims : undefined;
  } catch {
    return undefined;
  }
}
