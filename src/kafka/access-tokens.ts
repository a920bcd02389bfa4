// OAuth's client-credentials grant (RFC 6749, 4.4). No error here may quote the secret, a token or a reply's text.
import type { ConnectionOptions } from 'node:tls';
import { messageOf } from '../hono/failure.ts';
import { parseObject } from '../hono/json.ts';
import type { JsonObject } from '../hono/model.ts';
import { monotonicNow } from '../util/clock.ts';
import { httpRequest } from '../util/http-request.ts';
import { within } from '../util/within.ts';

const RENEWAL_POINT = 0.8;
/** For a token that says nothing of its life. */
const DEFAULT_LIFETIME_MS = 60_000;
/** So that connections that keep failing do not flood the endpoint. */
const MIN_REQUEST_GAP_MS = 1000;
/** A connection sends nothing while it logs in again, so it does not wait long if the old token is still valid. */
const RENEWAL_WAIT_MS = 200;
const MAX_REPLY_BYTES = 256 * 1024;

const BEARER_TOKEN = /^[\w.~+/-]+=*$/;
const ERROR_CODES: readonly unknown[] = [
  ...['invalid_request', 'invalid_client', 'invalid_grant'],
  ...['unauthorized_client', 'unsupported_grant_type', 'invalid_scope'],
];

export interface TokenEndpoint {
  readonly url: URL;
  readonly clientId: string;
  readonly clientSecret: string;
  readonly scope: string | undefined;
  readonly tls: ConnectionOptions | undefined;
  readonly timeoutMs: number;
}

interface Token {
  readonly text: string;
  readonly expiresAt: number;
}

/** The token of one Kafka client, which all of its connections share. */
export class AccessTokens {
  readonly #endpoint: TokenEndpoint;
  #token: Token | undefined;
  #renewAt = 0;
  #lastRequest: Promise<Token> | undefined;
  #nextRequestAt = 0;

  constructor(endpoint: TokenEndpoint) {
    this.#endpoint = endpoint;
  }

  async get(): Promise<string> {
    const old = this.#token;
    if (old && monotonicNow() < this.#renewAt) return old.text;
    const renewed = this.#renew();
    if (old === undefined || monotonicNow() + RENEWAL_WAIT_MS >= old.expiresAt) return (await renewed).text;
    return ((await within(RENEWAL_WAIT_MS, renewed).catch(() => undefined)) ?? old).text;
  }

  /** A broker has refused the token, perhaps because the issuer has changed its keys. */
  refused(): void {
    this.#renewAt = 0;
  }

  #renew(): Promise<Token> {
    if (this.#lastRequest && monotonicNow() < this.#nextRequestAt) return this.#lastRequest;
    this.#nextRequestAt = Number.POSITIVE_INFINITY;
    this.#lastRequest = this.#request().finally(() => {
      this.#nextRequestAt = monotonicNow() + MIN_REQUEST_GAP_MS;
    });
    return this.#lastRequest;
  }

  async #request(): Promise<Token> {
    const askedAt = monotonicNow();
    try {
      const { text, lifetimeMs } = await requestToken(this.#endpoint);
      this.#token = { text, expiresAt: askedAt + lifetimeMs };
      this.#renewAt = askedAt + lifetimeMs * RENEWAL_POINT;
      return this.#token;
    } catch (error) {
      throw new Error(`the token endpoint ${this.#endpoint.url.host} failed: ${messageOf(error)}`);
    }
  }
}

async function requestToken(endpoint: TokenEndpoint): Promise<{ text: string; lifetimeMs: number }> {
  const { url, clientId, clientSecret, scope, tls, timeoutMs } = endpoint;
  const { status, body } = await httpRequest(url, {
    ...tls,
    auth: `${clientId}:${clientSecret}`,
    headers: { accept: 'application/json', 'content-type': 'application/x-www-form-urlencoded' },
    body: new URLSearchParams({ grant_type: 'client_credentials', ...(scope && { scope }) }).toString(),
    timeoutMs,
    maxReplyBytes: MAX_REPLY_BYTES,
  });
  const reply = parseObject(body.toString()) ?? {};
  if (status !== 200) throw new Error(`status ${status}${ERROR_CODES.includes(reply.error) ? `, ${reply.error}` : ''}`);
  const text = reply.access_token;
  if (typeof text !== 'string' || !BEARER_TOKEN.test(text)) throw new Error('its answer has no usable access_token');
  return { text, lifetimeMs: lifetimeOf(text, reply) };
}

/** The shorter of what the reply says and what the token says, if that is a JSON Web Token. */
function lifetimeOf(token: string, reply: JsonObject): number {
  const { exp } = parseObject(Buffer.from(token.split('.')[1] ?? '', 'base64url').toString()) ?? {};
  const stated = [Number(reply.expires_in) * 1000, Number(exp) * 1000 - Date.now()].filter((ms) => ms > 0);
  return stated.length > 0 ? Math.min(...stated) : DEFAULT_LIFETIME_MS;
}
