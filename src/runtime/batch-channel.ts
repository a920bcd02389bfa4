import type { MessagePort } from 'node:worker_threads';
import { type Failure, failure, messageOf } from '../hono/failure.ts';
import { Channel } from './channel.ts';

type Method = (...args: never[]) => unknown;
type Arguments<Api, Name extends keyof Api> = Api[Name] extends Method ? Parameters<Api[Name]> : never;
type Result<Api, Name extends keyof Api> = Api[Name] extends Method ? Awaited<ReturnType<Api[Name]>> | Failure : never;

/** In the place of a call's id, for a call that wants no result. A result has the negative of its call's id. */
const NO_RESULT = 0;

/**
 * For calls that are frequent. All calls and results of one event-loop turn cross in one message, and are handled
 * in the order in which they were made. Callers bound it: each call belongs to a connection or a delivery that waits.
 */
export class BatchChannel<Theirs> extends Channel {
  /** Pairs of an id and either a result or a method's name and arguments. */
  #batch: unknown[] = [];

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
    this.#add(this.begin(onResult), [name, ...args]);
  }

  /** Lost if the peer is not running. */
  tell<Name extends keyof Theirs>(name: Name, ...args: Arguments<Theirs, Name>): void {
    this.#add(NO_RESULT, [name, ...args]);
  }

  readonly flush = (): void => {
    const batch = this.#batch;
    if (batch.length === 0) return;
    this.#batch = [];
    this.port?.postMessage(batch);
  };

  override close(): void {
    this.flush();
    super.close();
  }

  protected listen(port: MessagePort, ours: object): void {
    port.on('message', (batch: unknown[]) => {
      for (let at = 0; at < batch.length && this.port === port; at += 2) {
        const id = batch[at] as number;
        if (id < 0) this.finish(-id, batch[at + 1]);
        else this.#serve(port, id, ours, batch[at + 1] as [string, ...unknown[]]);
      }
    });
  }

  #add(id: number, content: unknown): void {
    if (this.port !== undefined && this.#batch.push(id, content) === 2) setImmediate(this.flush);
  }

  #serve(port: MessagePort, id: number, ours: object, [name, ...args]: [string, ...unknown[]]): void {
    const answer = (result: unknown): void => {
      if (id !== NO_RESULT && this.port === port) this.#add(-id, result);
    };
    const fail = (error: unknown): void => answer(failure('internal-error', messageOf(error)));
    try {
      const method = Reflect.get(ours, name);
      if (typeof method !== 'function') throw new Error(`there is no method ${name}`);
      const result = method.apply(ours, args);
      if (result instanceof Promise) result.then(answer, fail);
      else answer(result);
    } catch (error) {
      // Nobody would hear of it, so the actor starts afresh.
      if (id === NO_RESULT) throw error;
      fail(error);
    }
  }
}
