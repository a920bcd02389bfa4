import type { ConnectRequest } from '../../mailboxes/registry.ts';
import { TransientMap } from '../../util/transient-map.ts';
import type { LoginRequest } from './auth/claim.ts';

/** One shard's logins that have no answer yet, so that their checks can hear when a client has left. */
export class WaitingLogins {
  readonly #departures = new TransientMap<number, AbortController>();

  /** The answer is passed on untouched. */
  run<Result>(request: ConnectRequest, admit: (request: LoginRequest) => Promise<Result>): Promise<Result> {
    const departure = new AbortController();
    const answer = admit(Object.assign(request, { departure }));
    const forget = (): boolean => this.#departures.delete(request.connectionId);
    this.#departures.set(request.connectionId, departure);
    answer.then(forget, forget);
    return answer;
  }

  readonly abandon = (connectionId: number): void => this.#departures.get(connectionId)?.abort();

  abandonAll(): void {
    for (const departure of this.#departures.values()) departure.abort();
  }
}
