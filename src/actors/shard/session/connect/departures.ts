import { TransientMap } from '../../../../util/transient-map.ts';

/** Connections whose end the network has yet to learn of, for the sake of those that take their place. */
export class Departures {
  readonly #pending = new TransientMap<number, PromiseWithResolvers<void>>();

  /** For a connection that is about to leave. */
  expect(connectionId: number): void {
    if (!this.#pending.has(connectionId)) this.#pending.set(connectionId, Promise.withResolvers());
  }

  /** `lastMessages` resolves when the connection's Will and event have their outcomes. */
  left(connectionId: number, lastMessages: Promise<unknown> | undefined): void {
    if (lastMessages === undefined) this.#finish(connectionId);
    else {
      this.expect(connectionId);
      void lastMessages.then(() => this.#finish(connectionId));
    }
  }

  of(connectionId: number): Promise<void> | undefined {
    return this.#pending.get(connectionId)?.promise;
  }

  #finish(connectionId: number): void {
    this.#pending.get(connectionId)?.resolve();
    this.#pending.delete(connectionId);
  }
}
