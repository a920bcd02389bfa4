import { AmqpClient } from '../../amqp/client.ts';
import { type Reply, type Request, Requester } from '../../amqp/requester.ts';
import type { PeerSettings } from '../../config/settings.ts';
import { type Failure, failure, isFailure, messageOf } from '../../hono/failure.ts';
import { isTooDeep, MAX_JSON_DEPTH, parseObject } from '../../hono/json.ts';
import type { JsonObject } from '../../hono/model.ts';
import { withTypedDefaults } from '../../hono/numbers.ts';
import type { Logger } from '../../observability/log.ts';
import { type FeedPosition, positionIn } from '../../util/change-feed.ts';
import { monotonicNow } from '../../util/clock.ts';

export interface Question<Answer> extends Request {
  readonly target: string;
  /** Throws if the body is junk. */
  parse(json: JsonObject, expiresAt: number): Answer;
  /** What a status means, if it is one of this API's ways to say no. */
  refusal(status: number): Failure | undefined;
}

/** One of the registry's APIs, on a connection of its own. */
export class RegistryService {
  readonly client: AmqpClient;
  readonly requester: Requester;
  /** Hears of the first reply that offers a feed of changes, as the bundled registry's do. */
  onFeedOffered: ((after: FeedPosition) => void) | undefined;

  constructor(name: string, settings: PeerSettings, linkIdleMs: number, log: Logger) {
    this.client = new AmqpClient(name, settings, log);
    this.requester = new Requester(this.client, linkIdleMs);
  }

  async ask<Answer>(question: Question<Answer>): Promise<Answer | Failure> {
    return this.#read(question, await this.requester.request(question.target, question));
  }

  async close(): Promise<void> {
    this.requester.close();
    await this.client.close();
  }

  #read<Answer>(question: Question<Answer>, reply: Reply | Failure): Answer | Failure {
    if (isFailure(reply)) return reply;
    const { status, contentType, body } = reply;
    const position = this.onFeedOffered && positionIn(reply.properties);
    if (position !== undefined) this.onFeedOffered?.(position);
    if (status !== 200 && status !== 201) return question.refusal(status) ?? this.#error(status);
    if (contentType?.toLowerCase() !== 'application/json') return this.#junk('its content type is not JSON');
    const lifetimeMs = this.#lifetimeMs(reply);
    const expiresAt = lifetimeMs > 0 ? monotonicNow() + lifetimeMs : 0;
    return this.readBody(body?.toString() ?? '', (json) => question.parse(json, expiresAt));
  }

  /** `parse` throws if the body is junk. */
  readBody<Answer>(text: string, parse: (json: JsonObject) => Answer): Answer | Failure {
    const json = parseObject(text);
    if (json === undefined) return this.#junk('its body is not a JSON object');
    if (isTooDeep(json)) return this.#junk(`it is nested more than ${MAX_JSON_DEPTH} levels deep`);
    try {
      return parse(withTypedDefaults(json, text));
    } catch (error) {
      return this.#junk(messageOf(error));
    }
  }

  #lifetimeMs({ status, properties }: Reply): number {
    const { cacheSize, cacheTimeoutMs } = this.client.settings;
    return cacheSize === 0 ? 0 : (maxAgeMs(properties.cache_control) ?? (status === 200 ? cacheTimeoutMs : 0));
  }

  #error(status: number): Failure {
    const detail = `the ${this.client.name} service answered with status ${status}`;
    if (status === 503) return failure('registry-unavailable', detail);
    return failure('registry-error', detail, status >= 400 && status < 600 ? status : 500);
  }

  #junk(fault: string): Failure {
    return failure('registry-error', `a reply of the ${this.client.name} service is unusable: ${fault}`);
  }
}

/** Undefined if the directive says nothing that we know. */
function maxAgeMs(directive: unknown): number | undefined {
  const text = typeof directive === 'string' ? directive.trim().toLowerCase() : '';
  if (text === 'no-cache') return 0;
  const seconds = /^max-age\s*=\s*(\d+)$/.exec(text)?.[1];
  return seconds === undefined ? undefined : Number(seconds) * 1000;
}
