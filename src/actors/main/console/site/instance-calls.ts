import { randomUUID } from 'node:crypto';
import type { Redact } from '../../../../config/redaction.ts';
import { isFailure } from '../../../../hono/failure.ts';
import { parseObject } from '../../../../hono/json.ts';
import { RELAY_WAIT_MS } from '../../../../mailboxes/site.ts';
import { within } from '../../../../util/within.ts';
import type { InstanceApi } from './instance-api.ts';
import type { Membership } from './membership.ts';

/** A running trace has one with each other instance. */
const MAX_PENDING = 4096;
// A call or an answer beyond one of these is dropped, and the caller names the instance as missing.
const MAX_SERVED = 128;
const MAX_POSTING_BYTES = 8 * 1024 * 1024;

type Result<Method extends keyof InstanceApi> = Awaited<ReturnType<InstanceApi[Method]>>;

/** A call has `method`, and its answer has `result` unless it has failed. */
interface Message {
  readonly from: string;
  readonly call: string;
  readonly method?: string;
  readonly request?: unknown;
  readonly result?: object | undefined;
}

/** Calls between the consoles of a site, as messages through the registry. */
export class InstanceCalls {
  readonly #membership: Pick<Membership, 'ask'>;
  readonly #selfId: string;
  readonly #serve: (method: string, request: unknown) => Promise<object>;
  readonly #redact: Redact;
  /** By the call's id and the instance's. */
  readonly #pending = new Map<string, (result: object | undefined) => void>();
  #serving = 0;
  #postingBytes = 0;

  constructor(
    membership: Pick<Membership, 'ask'>,
    selfId: string,
    serve: (method: string, request: unknown) => Promise<object>,
    redact: Redact,
  ) {
    this.#redact = redact;
    this.#membership = membership;
    this.#selfId = selfId;
    this.#serve = serve;
  }

  /** One result for each instance, which is undefined if it has failed or not answered in time. */
  call<Method extends keyof InstanceApi>(
    to: readonly string[],
    method: Method,
    request: Parameters<InstanceApi[Method]>[0],
  ): Promise<Result<Method> | undefined>[] {
    if (to.length === 0 || this.#pending.size + to.length > MAX_PENDING) return to.map(async () => undefined);
    const call = randomUUID();
    const posted = this.#post(to, { call, method, request });
    return to.map((id) => {
      const { promise, resolve } = Promise.withResolvers<object | undefined>();
      this.#pending.set(call + id, resolve);
      void posted.then((wasTaken) => wasTaken || resolve(undefined));
      const result = within(RELAY_WAIT_MS, promise).finally(() => this.#pending.delete(call + id));
      return result as Promise<Result<Method> | undefined>;
    });
  }

  readonly receive = (text: string): void => {
    const message = parseObject(text) as Message | undefined;
    if (typeof message?.from !== 'string' || typeof message.call !== 'string') return;
    if (message.method === undefined) this.#pending.get(message.call + message.from)?.(message.result ?? undefined);
    else if (this.#serving < MAX_SERVED) void this.#answer(message, message.method);
  };

  async #answer({ from, call, request }: Message, method: string): Promise<void> {
    this.#serving++;
    const result = await this.#serve(method, request).catch(() => undefined);
    this.#serving--;
    void this.#post([from], { call, result });
  }

  async #post(to: readonly string[], content: Omit<Message, 'from'>): Promise<boolean> {
    // A detail can name a peer, and only this instance knows which of its secrets that name may hold.
    const mask = (key: string, value: unknown): unknown => (key === 'detail' ? this.#redact(value) : value);
    const message = JSON.stringify({ from: this.#selfId, ...content }, mask);
    const size = Buffer.byteLength(message);
    if (this.#postingBytes + size > MAX_POSTING_BYTES) return false;
    this.#postingBytes += size;
    const answer = await this.#membership.ask('post', { to, message });
    this.#postingBytes -= size;
    return answer !== undefined && !isFailure(answer);
  }
}
