import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Failure, isFailure } from '../../hono/failure.ts';
import { integer } from '../../hono/json.ts';
import type { JsonObject } from '../../hono/model.ts';
import { LOGINS, type LoginAnswer, MAX_LOGIN_ANSWER_BYTES, MAX_LOGINS } from '../../mailboxes/logins.ts';
import { monotonicNow } from '../../util/clock.ts';
import { type Credentials, type CredentialsQuery, noCredentials, parseAssertion, parseCredentials } from './records.ts';
import type { RegistryService } from './service.ts';

/** A client chooses its names. With longer ones it is asked about alone, so that it cannot overfill a batch. */
const MAX_NAMES_LENGTH = 512;

/** Undefined: the Credentials API must be asked. */
type Result = Credentials | Failure | undefined;

interface Waiting {
  readonly query: CredentialsQuery;
  readonly answer: (result: Result) => void;
}

/**
 * Gets credentials from the bundled registry together with their devices' assertions. A tenant has one request under
 * way, and the lookups that come meanwhile share the next. The cache's queue bounds their number.
 */
export class LoginBatches {
  readonly #credentials: RegistryService;
  readonly #registration: RegistryService;
  readonly #suitsSettings: boolean;
  readonly #waiting = new Map<string, Waiting[]>();

  constructor(credentials: RegistryService, registration: RegistryService) {
    this.#credentials = credentials;
    this.#registration = registration;
    const [ours, theirs] = [credentials.client.settings, registration.client.settings];
    const isOneRegistry = ours.host === theirs.host && ours.port === theirs.port;
    this.#suitsSettings = isOneRegistry && ours.maxMessageSize > 2 * MAX_LOGINS * MAX_LOGIN_ANSWER_BYTES;
  }

  takes(query: CredentialsQuery): boolean {
    const isShort = query['auth-id'].length + (query['client-id']?.length ?? 0) <= MAX_NAMES_LENGTH;
    return isShort && this.#suitsSettings && this.#credentials.client.offers(LOGINS);
  }

  ask(tenantId: string, query: CredentialsQuery): Promise<Result> {
    return new Promise((answer) => {
      const waiting = this.#waiting.get(tenantId);
      if (waiting) waiting.push({ query, answer });
      else void this.#serve(tenantId, [{ query, answer }]);
    });
  }

  async #serve(tenantId: string, waiting: Waiting[]): Promise<void> {
    this.#waiting.set(tenantId, waiting);
    await nextTurn();
    while (waiting.length > 0) {
      const batch = waiting.splice(0, MAX_LOGINS);
      const queries = batch.map(({ query }) => query);
      const results = await this.#credentials.ask({
        target: `${LOGINS}/${tenantId}`,
        subject: 'get',
        body: { queries },
        lookups: queries.length,
        parse: (json, expiresAt) => this.#read(queries, json, expiresAt),
        refusal: () => undefined,
      });
      // Any other failure may be due to one query, and must not be the others' answer.
      const outage = isFailure(results) && results.reason === 'registry-unavailable' ? results : undefined;
      for (const [at, { answer }] of batch.entries()) answer(isFailure(results) ? outage : results[at]);
    }
    this.#waiting.delete(tenantId);
  }

  #read(queries: readonly CredentialsQuery[], json: JsonObject, expiresAt: number): Result[] {
    const answers = json.answers as readonly LoginAnswer[];
    const isCached = this.#registration.client.settings.cacheSize > 0;
    const assertedUntil = monotonicNow() + 1000 * (integer(json, 'assertionMaxAge') ?? 0);
    return queries.map((query, at) => {
      const answer = answers[at];
      if (typeof answer !== 'object') return answer === 'unknown' ? noCredentials(query) : undefined;
      const found = parseCredentials(answer.credentials, expiresAt, query);
      if (answer.assertion === undefined || !isCached) return found;
      const assertion = this.#registration.readBody(answer.assertion, (body) =>
        parseAssertion(body, assertedUntil, found.deviceId),
      );
      return isFailure(assertion) ? found : { ...found, assertion };
    });
  }
}
