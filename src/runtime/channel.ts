import type { MessagePort } from 'node:worker_threads';
import { type Failure, failure } from '../hono/failure.ts';
import { TransientMap } from '../util/transient-map.ts';

/** Calls to and from one peer actor, through all its restarts. They fail instead of hanging when the peer dies. */
export abstract class Channel {
  protected port: MessagePort | undefined;
  readonly #peerName: string;
  readonly #inFlight = new TransientMap<number, (result: never) => void>();
  #lastId = 0;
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
    this.port = port;
    this.#onClosed = onClosed;
    this.listen(port, ours);
    port.once('close', () => this.port === port && this.close());
  }

  close(): void {
    this.port?.close();
    this.port = undefined;
    for (const [id] of [...this.#inFlight.entries()]) this.finish(id, this.unavailable('has stopped'));
    const onClosed = this.#onClosed;
    this.#onClosed = undefined;
    onClosed?.();
  }

  protected abstract listen(port: MessagePort, ours: object): void;

  /** Gives the id of a new call, which is above 0. Without a port, that call fails by itself. */
  protected begin(onResult: (result: never) => void): number {
    const id = ++this.#lastId;
    this.#inFlight.set(id, onResult);
    if (this.port === undefined) queueMicrotask(() => this.finish(id, this.unavailable('is not running')));
    return id;
  }

  protected finish(id: number, result: unknown): void {
    const onResult = this.#inFlight.get(id);
    this.#inFlight.delete(id);
    onResult?.(result as never);
  }

  protected unavailable(state: string): Failure {
    return failure('actor-unavailable', `the ${this.#peerName} actor ${state}`);
  }
}
