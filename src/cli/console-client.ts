// What `connections` and `trace` share: they are clients of a running adapter's console.
import { knownTokens } from '../config/operator-token.ts';
import { messageOf } from '../hono/failure.ts';
import { parseObject } from '../hono/json.ts';
import type { ClientFilter } from '../observability/console-api.ts';
import { httpRequest, parseHttpUrl } from '../util/http-request.ts';
import { isLoopback } from '../util/loopback.ts';
import { printable } from '../util/printable.ts';
import { UserError } from '../util/user-error.ts';
import { type FlagValues, UsageError } from './command.ts';
import { DATA_FLAGS, tokenSourceOf } from './data-flags.ts';

const DEFAULT_URL = 'http://127.0.0.1:8088';
const LIMITS = { timeoutMs: 15_000, maxReplyBytes: 16 * 1024 * 1024 };

export const CONSOLE_FLAGS = {
  tenant: { value: '<id>', help: 'Only this tenant' },
  'client-id': { value: '<id>', help: 'Only this MQTT client id' },
  address: { value: '<ip>', help: 'Only clients at this address, with or without its port' },
  url: {
    value: '<url>',
    help: `The adapter's health port (${DEFAULT_URL}). On another machine it needs MOORING_STATUS_TOKEN`,
  },
  ...DATA_FLAGS,
} as const;

type ConsoleFlags = FlagValues<typeof CONSOLE_FLAGS>;

export function filterOf(flags: ConsoleFlags, device: string | undefined): ClientFilter {
  return { tenant: flags.tenant, device, clientId: flags['client-id'], address: flags.address };
}

export class ConsoleClient {
  readonly #base: URL;
  /** Those that the adapter has not refused yet. */
  readonly #tokens: (string | undefined)[];

  constructor(flags: ConsoleFlags) {
    const base = parseHttpUrl(flags.url ?? DEFAULT_URL);
    if (base === undefined) throw new UsageError(`--url must be an http or https URL, such as ${DEFAULT_URL}`);
    base.pathname = base.pathname.replace(/\/?$/, '/');
    this.#base = base;
    const source = tokenSourceOf(flags);
    this.#tokens = isLoopback(base.hostname.replace(/^\[|\]$/g, '')) ? knownTokens(source) : [source.configured];
  }

  /** `values` are the body of a POST, and else the query. */
  async call<Answer>(method: 'GET' | 'POST' | 'DELETE', path: string, values: object = {}): Promise<Answer> {
    const url = new URL(`api/${path}`, this.#base);
    const body = method === 'POST' ? JSON.stringify(values) : undefined;
    for (const [name, value] of body ? [] : Object.entries(values)) {
      if (value !== undefined) url.searchParams.set(name, value);
    }
    const [token] = this.#tokens;
    const headers = {
      'content-type': 'application/json',
      // Unlike a bearer token, this can carry any character.
      ...(token && { authorization: `Basic ${Buffer.from(`:${token}`).toString('base64')}` }),
    };
    const reply = await httpRequest(url, { method, body, headers, ...LIMITS }).catch((error: unknown) => {
      const cause = messageOf(error).trim();
      throw new UserError(`No adapter answers at ${url.origin} (${cause}). Give its health port with --url`);
    });
    if (reply.status === 401 && this.#tokens.length > 1) {
      this.#tokens.shift();
      return this.call(method, path, values);
    }
    const answer = parseObject(reply.body.toString());
    if (reply.status < 300 && answer !== undefined) return answer as Answer;
    if (typeof answer?.error === 'string') throw new UserError(printable(answer.error));
    if (reply.status === 401) {
      throw new UserError(`${url.origin} asks for its token: give its --data-dir, or set MOORING_STATUS_TOKEN to it`);
    }
    if (reply.status === 403)
      throw new UserError(`${url.origin}: ${printable(reply.body.toString().trim().slice(0, 200))}`);
    throw new UserError(
      `${url.origin} has no console (status ${reply.status}). Give an adapter's health port with --url`,
    );
  }
}
