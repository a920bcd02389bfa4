import type { MessagePort, Transferable } from 'node:worker_threads';
import { type Endpoint, expose, type Remote, wrap } from 'comlink';
import { type Failure, failure, messageOf } from '../hono/failure.ts';
import { Channel } from './channel.ts';

const MAX_CALLS_IN_FLIGHT = 65_536;

/** For the rare calls between main and one actor. They go over comlink, and so can carry ports. */
export class ControlChannel<Theirs> extends Channel {
  #remote: Remote<Theirs> | undefined;

  /** Never rejects. */
  call<Result>(invoke: (peer: Remote<Theirs>) => Promise<Result>): Promise<Result | Failure> {
    if (this.depth >= MAX_CALLS_IN_FLIGHT) return Promise.resolve(this.unavailable('is overloaded'));
    return new Promise((resolve) => {
      const id = this.begin(resolve);
      if (this.port === undefined) return;
      invoke(this.#remote as Remote<Theirs>).then(
        (result) => this.finish(id, result),
        (error: unknown) => this.finish(id, failure('internal-error', messageOf(error))),
      );
    });
  }

  protected listen(port: MessagePort, ours: object): void {
    const endpoint = endpointOf(port);
    expose(ours, endpoint);
    this.#remote = wrap<Theirs>(endpoint);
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
