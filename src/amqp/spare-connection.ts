import type { PeerSettings } from '../config/settings.ts';
import { failure, isFailure } from '../hono/failure.ts';
import { SerialQueues } from '../util/serial-queues.ts';
import type { Connection } from './connection.ts';
import { dial } from './dial.ts';
import { type LinkFailure, Receiver } from './link.ts';
import type { AmqpSession } from './session.ts';

const TIMEOUT_MS = 10_000;

/** For a link whose refusal would cost the whole connection. One is tried at a time, so that the loss is its own. */
export class SpareConnection {
  readonly #peer: PeerSettings;
  readonly #serial = new SerialQueues();
  #connection: Connection | undefined;
  #session: AmqpSession | undefined;
  #isClosed = false;

  constructor(peer: PeerSettings) {
    this.#peer = peer;
  }

  /** Attaches a receiver without credit, and detaches it again. */
  async tryReceiver(address: string): Promise<LinkFailure | undefined> {
    return this.#serial.run('', async () => {
      const timer = setTimeout(() => this.#connection?.drop('no answer in time'), TIMEOUT_MS);
      const session = this.#session?.hasEnded === false ? this.#session : await this.#connect();
      const link = isFailure(session) ? undefined : session.open(Receiver, address);
      const refusal = isFailure(session) ? session : await link?.attached;
      clearTimeout(timer);
      link?.close();
      return refusal;
    });
  }

  close(): void {
    this.#isClosed = true;
    void this.#connection?.close();
  }

  #connect(): Promise<AmqpSession | LinkFailure> {
    this.#connection?.drop('its session has ended');
    return new Promise((resolve) => {
      if (this.#isClosed) return resolve(failure('network-unavailable', 'closed by us'));
      const connection: Connection = dial(this.#peer, {
        onOpen: () => connection.beginSession(),
        onBegun: (session) => {
          this.#session = session;
          resolve(session);
        },
        onEnd: (cause) => resolve(failure('network-unavailable', cause)),
      });
      this.#connection = connection;
    });
  }
}
