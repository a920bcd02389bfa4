import type { Logger } from '../observability/log.ts';
import type { PeerStatus } from '../observability/status.ts';
import type { ClientConfig } from './properties.ts';

/** Whether one client can do its work. It logs changes, not every attempt. */
export class ClientHealth {
  up = false;
  readonly #name: string;
  readonly #address: string;
  readonly #log: Logger;
  readonly #onChange: () => void;
  #lastError: string | undefined;

  constructor(name: string, { brokers }: ClientConfig, log: Logger, onChange: () => void) {
    this.#name = `kafka ${name}`;
    this.#address = brokers.join(',');
    this.#log = log;
    this.#onChange = onChange;
  }

  report(problem: string | undefined): void {
    const wasUp = this.up;
    const peer = { peer: this.#name, address: this.#address };
    this.up = problem === undefined;
    if (this.up && !wasUp) this.#log.info(peer, 'peer connected');
    if (!this.up && (wasUp || problem !== this.#lastError)) {
      this.#log.warn({ ...peer, cause: problem }, wasUp ? 'peer lost' : 'peer unreachable');
    }
    this.#lastError = problem ?? this.#lastError;
    if (this.up !== wasUp) this.#onChange();
  }

  status(): PeerStatus {
    return { name: this.#name, address: this.#address, up: this.up, lastError: this.#lastError };
  }
}
