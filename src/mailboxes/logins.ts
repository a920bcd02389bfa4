// How the bundled registry answers a batch of logins in one round trip, where Hono's APIs take two for each.
import type { JsonObject } from '../hono/model.ts';

/** The registry's capability, and the API's address before the tenant's id. A request is `{queries}`. */
export const LOGINS = 'mooring-logins';
export const MAX_LOGINS = 128;
export const MAX_LOGINS_REQUEST_BYTES = 512 * 1024;
export const MAX_LOGIN_ANSWER_BYTES = 16 * 1024;

/** The Credentials API's body, and the Registration API's for that device unless it would refuse. */
export interface FoundLogin {
  readonly credentials: JsonObject;
  /** As text, in which a number keeps its type. */
  readonly assertion?: string | undefined;
}

/** `unknown` is the Credentials API's 404. With `ask`, only that API can answer: it would hold up the batch. */
export type LoginAnswer = FoundLogin | 'unknown' | 'ask';

/** The reply's own `max-age` is that of the credentials. */
export interface LoginsReply {
  /** In the order of the queries. */
  readonly answers: readonly LoginAnswer[];
  readonly assertionMaxAge: number;
}
