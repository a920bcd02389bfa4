import type { MessagePort, Transferable } from 'node:worker_threads';
import { type Endpoint, expose, type Remote, wrap } from 'comlink';
import { type Failure, failure, messageOf } from '../hono/failure.ts';

const MAX_CALLS_IN_FLIGHT = 65_536;

/**
 * The rare calls between main and one actor, over comlink. Unlike a bare comlink proxy it is bounded, and its calls
 * fail instead of hanging when the peer dies.
 */
export class ControlChannel<Theirs> {
  readonly #peerName: string;
  readonly #inFlight = new Set<(result: Failure) => void>();
  #port: MessagePort | undefined;
  #remote: Remote<Theirs> | undefined;
  #onClosed: (() => void) | undefined;

  constructor(peerName: string) {
    this.#peerName = peerName;
  }

  /** Calls that have no answer yet. */
  get depth(): number {
    return this.#inFlight.size;
  }

  /** Starts using `port`, and answers the peer's calls from `ours`. `onClosed` runs once, before any next port. */
  open(port: MessagePort, ours: object, onClosed?: () => void): void {
    this.close();
    const endpoint = endpointOf(port);
    expose(ours, endpoint);
    this.#port = port;
    this.#remote = wrap<Theirs>(endpoint);
    this.#onClosed = onClosed;
    port.once('close', () => this.#port === port && this.close());
  }

  /** Never rejects. */
  call<Result>(invoke: (peer: Remote<Theirs>) => Promise<Result>): Promise<Result | Failure> {
    const remote = this.#remote;
    if (remote === undefined) return Promise.resolve(this.#unavailable('is not running'));
    if (this.#inFlight.size >= MAX_CALLS_IN_FLIGHT) return Promise.resolve(this.#unavailable('is overloaded'));
    return new Promise((resolve) => {
      const finish = (result: Result | Failure): void => {
        this.#inFlight.delete(finish);
        resolve(result);
      };
      this.#inFlight.add(finish);
      invoke(remote).then(finish, (error: unknown) => finish(failure('internal-error', messageOf(error))));
    });
  }

  close(): void {
    this.#port?.close();
    this.#port = undefined;
    this.#remote = undefined;
    for (const finish of this.#inFlight) finish(this.#unavailable('has stopped'));
    const onClosed = this.#onClosed;
    this.#onClosed = undefined;
    onClosed?.();
  }

  #unavailable(state: string): Failure {
    return failure('actor-unavailable', `the ${this.#peerName} actor ${state}`);
  }
}

/** Given the port itself, comlink would make Node load undici on every thread, to build an event for each message. */
function endpointOf(port: MessagePort): Endpoint {
  return {
    postMessage: (message, transfer) => port.postMessage(message, transfer as Transferable[]),
    addEventListener: (_type, listener) =>
      port.on('message', (data) => (listener as (event: object) => void)({ data })),
    // Its listeners end with the port.
    removeEventListener: () => {},
  };
}
