import { type Failure, failure } from '../../../../hono/failure.ts';
import { Counts } from '../../../../util/counts.ts';
import { TransientMap } from '../../../../util/transient-map.ts';
import type { Client } from '../client.ts';
import type { PendingLimits } from './pending-limits.ts';

/** Of the room that other tenants leave. It is large because one tenant's whole fleet may reconnect at once. */
const TENANT_SHARE = 0.9;
const OVER_ITS_SHARE = failure('authentication-overloaded', 'too many logins of this tenant are waiting');

/** One shard's connections that have no CONNACK yet. */
export class PendingConnections {
  /** Those that are being checked. One whose client has left counts until the check ends, as that takes memory. */
  readonly #logins = new Counts();
  readonly #limits: PendingLimits;
  /** Those that have not sent their CONNECT, oldest first. */
  readonly #silent = new TransientMap<number, Client>();

  constructor(limits: PendingLimits) {
    this.#limits = limits;
  }

  get size(): number {
    return this.#silent.size + this.#logins.total;
  }

  add(client: Client): void {
    this.#silent.set(client.id, client);
    const limit = this.#limits.sockets;
    // The limit falls as devices connect.
    for (let excess = Math.min(this.#silent.size, this.size - limit); excess > 0; excess--) {
      this.evictSilent(failure('too-many-pending-connections', `more than ${limit} connections await their CONNACK`));
    }
  }

  /** Makes room at the cost of whoever has been silent longest, so that idle sockets cannot lock devices out. */
  evictSilent(cause: Failure): void {
    const [oldest] = this.#silent.values();
    oldest?.close(cause);
    oldest?.transport.destroy();
  }

  removeSilent(connectionId: number): void {
    this.#silent.delete(connectionId);
  }

  beginLogin(tenant: string): Failure | undefined {
    const held = this.#logins.of(tenant);
    const room = this.#limits.logins - (this.#logins.total - held);
    if (held > 0 && held + 1 > TENANT_SHARE * room) return OVER_ITS_SHARE;
    this.#logins.add(tenant, 1);
    return undefined;
  }

  endLogin(tenant: string): void {
    this.#logins.add(tenant, -1);
  }
}
