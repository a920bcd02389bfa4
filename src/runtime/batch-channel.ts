import type { MessagePort } from 'node:worker_threads';
import { type Failure, failure, messageOf } from '../hono/failure.ts';
import { TransientMap } from '../util/transient-map.ts';

type Method = (...args: never[]) => unknown;
type Arguments<Api, Name extends keyof Api> = Api[Name] extends Method ? Parameters<Api[Name]> : never;
type Result<Api, Name extends keyof Api> = Api[Name] extends Method ? Awaited<ReturnType<Api[Name]>> | Failure : never;

/** In the place of a call's id, for a call that wants no result. A result has the negative of its call's id. */
const NO_RESULT = 0;

/**
 * Calls to and from one peer actor. All calls and results of one event-loop turn cross in one message, and are handled
 * in the order in which they were made. Callers bound it: each call belongs to a connection or a delivery that waits.
 */
export class BatchChannel<Theirs> {
  readonly #peerName: string;
  readonly #inFlight = new TransientMap<number, (result: never) => void>();
  /** Pairs of an id and either a result or a method's name and arguments. */
  #batch: unknown[] = [];
  #lastId = 0;
  #port: MessagePort | undefined;
  #onClosed: (() => void) | undefined;

  constructor(peerName: string) {
    this.#peerName = peerName;
  }

  /** Calls that have no result yet. */
  get depth(): number {
    return this.#inFlight.size;
  }

  /** Starts using `port`, and answers the peer's calls from `ours`. `onClosed` runs once, before any next port. */
  open(port: MessagePort, ours: object, onClosed?: () => void): void {
    this.close();
    this.#port = port;
    this.#onClosed = onClosed;
    port.on('message', (batch: unknown[]) => {
      for (let at = 0; at < batch.length && this.#port === port; at += 2) {
        const id = batch[at] as number;
        if (id < 0) this.#finish(-id, batch[at + 1]);
        else this.#serve(port, id, ours, batch[at + 1] as [string, ...unknown[]]);
      }
    });
    port.once('close', () => this.#port === port && this.close());
  }

  /** Never rejects: if the peer dies, the result is a failure. */
  call<Name extends keyof Theirs>(name: Name, ...args: Arguments<Theirs, Name>): Promise<Result<Theirs, Name>> {
    return new Promise((resolve) => this.ask(resolve, name, ...args));
  }

  /** For a result that must take effect before the peer's next call does, which a promise cannot ensure. */
  ask<Name extends keyof Theirs>(
    onResult: (result: Result<Theirs, Name>) => void,
    name: Name,
    ...args: Arguments<Theirs, Name>
  ): void {
    const id = ++this.#lastId;
    this.#inFlight.set(id, onResult);
    if (this.#port === undefined) queueMicrotask(() => this.#finish(id, this.#unavailable('is not running')));
    else this.#add(id, [name, ...args]);
  }

  /** Lost if the peer is not running. */
  tell<Name extends keyof Theirs>(name: Name, ...args: Arguments<Theirs, Name>): void {
    if (this.#port !== undefined) this.#add(NO_RESULT, [name, ...args]);
  }

  readonly flush = (): void => {
    const batch = this.#batch;
    if (batch.length === 0) return;
    this.#batch = [];
    this.#port?.postMessage(batch);
  };

  close(): void {
    this.flush();
    this.#port?.close();
    this.#port = undefined;
    for (const [id] of [...this.#inFlight.entries()]) this.#finish(id, this.#unavailable('has stopped'));
    const onClosed = this.#onClosed;
    this.#onClosed = undefined;
    onClosed?.();
  }

  #add(id: number, content: unknown): void {
    if (this.#batch.push(id, content) === 2) setImmediate(this.flush);
  }

  #serve(port: MessagePort, id: number, ours: object, [name, ...args]: [string, ...unknown[]]): void {
    const answer = (result: unknown): void => {
      if (id !== NO_RESULT && this.#port === port) this.#add(-id, result);
    };
    const fail = (error: unknown): void => answer(failure('internal-error', messageOf(error)));
    try {
      const result = (ours as Record<string, (...args: unknown[]) => unknown>)[name]?.(...args);
      if (result instanceof Promise) result.then(answer, fail);
      else answer(result);
    } catch (error) {
      // Nobody would hear of it, so the actor starts afresh.
      if (id === NO_RESULT) throw error;
      fail(error);
    }
  }

  #finish(id: number, result: unknown): void {
    const onResult = this.#inFlight.get(id);
    this.#inFlight.delete(id);
    onResult?.(result as never);
  }

  #unavailable(state: string): Failure {
    return failure('actor-unavailable', `the ${this.#peerName} actor ${state}`);
  }
}
