import { encodeWithLayout, type ReceivedMessage } from '../../../../amqp/message.ts';
import type { SendQueues } from '../../../../amqp/send-queues.ts';
import type { Eventually } from '../../../../util/eventually.ts';
import { SerialQueues } from '../../../../util/serial-queues.ts';

const CONTENT_TYPE = 'application/vnd.mooring.takeover.v1+json';
/**
 * The network shares an address's messages among its consumers, and the sender of a notice is one of them. A router
 * may prefer it until it has two that are unsettled.
 */
const COPIES = 3;
const MAX_CLAIMS_PER_NOTICE = 256;
const NOTICE_TTL_MS = 10_000;

/** A subscribed id, and when the subscription was made. */
type SubscribedId = readonly [deviceId: string, since: number];

/**
 * Tells an instance that still consumes a client's control address that the client has subscribed here. A notice has
 * no `to`, so a Hono instance rejects it and does nothing else.
 */
export class Takeovers {
  readonly #sendQueues: SendQueues;
  /** How this instance's notices begin. The first release ignores a notice without `returns`. */
  readonly #ownStart: Buffer;
  /** By address, the claims that wait for the notice before them. */
  readonly #unsent = new Map<string, { readonly claims: SubscribedId[]; readonly sent: Eventually<unknown> }>();
  readonly #serial = new SerialQueues();

  constructor(sendQueues: SendQueues, instanceId: string) {
    this.#sendQueues = sendQueues;
    this.#ownStart = Buffer.from(`{"instanceId":${JSON.stringify(instanceId)},"returns":0,"claims":`);
  }

  /** Lets the link for a claim attach while the subscription's own links do, which saves a round trip. */
  prepare(address: string): void {
    this.#sendQueues.prepare(address);
  }

  /** Resolves when the notice has had its answer. It is not repeated: at worst the old connection has to time out. */
  claim(address: string, deviceId: string, since: number): Eventually<unknown> {
    const unsent = this.#unsent.get(address);
    if (unsent !== undefined && unsent.claims.length < MAX_CLAIMS_PER_NOTICE) {
      unsent.claims.push([deviceId, since]);
      return unsent.sent;
    }
    const claims: SubscribedId[] = [[deviceId, since]];
    const sent = this.#serial.run(address, async () => {
      // The claims that come in this turn share the notice.
      await undefined;
      if (this.#unsent.get(address)?.claims === claims) this.#unsent.delete(address);
      return this.#send(address, claims);
    });
    this.#unsent.set(address, { claims, sent });
    return sent;
  }

  /** Undefined if the message is not a notice. Otherwise resolves when the notice has taken effect. */
  receive(
    message: ReceivedMessage | undefined,
    giveUp: (deviceId: string, since: number) => Promise<void>,
  ): Eventually<unknown> | undefined {
    if (message?.contentType !== CONTENT_TYPE || message.to !== undefined) return undefined;
    const { body } = message;
    if (body !== undefined && startsWith(body, this.#ownStart)) return null;
    const claims = claimsIn(String(body));
    return claims && Promise.all(claims.map((claim) => giveUp(...claim)));
  }

  #send(address: string, claims: readonly SubscribedId[]): Promise<unknown> {
    const body = Buffer.concat([this.#ownStart, Buffer.from(`${JSON.stringify(claims)}}`)]);
    const notice = encodeWithLayout({ ttlMs: NOTICE_TTL_MS, contentType: CONTENT_TYPE, body }).bytes;
    return this.#sendQueues.send(address, notice, COPIES);
  }
}

function claimsIn(notice: string): readonly SubscribedId[] | undefined {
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

function startsWith(bytes: Uint8Array, start: Uint8Array): boolean {
  for (let at = 0; at < start.length; at++) if (bytes[at] !== start[at]) return false;
  return true;
}
