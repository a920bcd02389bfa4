import { type Failure, failure } from '../../../../hono/failure.ts';
import { TransientMap } from '../../../../util/transient-map.ts';
import type { Client } from '../client.ts';
import type { PendingLimits } from './pending-limits.ts';

/** Of the room that other tenants leave. It is large because one tenant's whole fleet may reconnect at once. */
const TENANT_SHARE = 0.9;
const OVER_ITS_SHARE = failure('authentication-overloaded', 'too many logins of this tenant are waiting');

/** One shard's connections that have no CONNACK yet. */
export class PendingConnections {
  /** Those that are being checked. One whose client has left counts until the check ends, as that takes memory. */
  #logins = 0;
  readonly #limits: PendingLimits;
  /** Those that have not sent their CONNECT, oldest first. */
  readonly #silent = new TransientMap<number, Client>();
  readonly #loginsByTenant = new TransientMap<string, number>();

  constructor(limits: PendingLimits) {
    this.#limits = limits;
  }

  get size(): number {
    return this.#silent.size + this.#logins;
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
    const held = this.#loginsByTenant.get(tenant) ?? 0;
    const room = this.#limits.logins - (this.#logins - held);
    if (held > 0 && held + 1 > TENANT_SHARE * room) return OVER_ITS_SHARE;
    this.#loginsByTenant.set(tenant, held + 1);
    this.#logins++;
    return undefined;
  }

  endLogin(tenant: string): void {
    const held = (this.#loginsByTenant.get(tenant) as number) - 1;
    if (held > 0) this.#loginsByTenant.set(tenant, held);
    else this.#loginsByTenant.delete(tenant);
    this.#logins--;
  }
}
