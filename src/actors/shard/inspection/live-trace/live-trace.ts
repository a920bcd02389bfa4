import type { DeviceId } from '../../../../hono/model.ts';
import type { LiveTraceWriter, Observation } from '../../../../mailboxes/live-trace-writer.ts';
import type { ClientFilter } from '../../../../observability/console-api.ts';
import type { Client } from '../../session/client.ts';
import { matchesDevice, matchesIdentity, matchesSocket } from '../client-filter.ts';
import { loginOf } from '../descriptions.ts';

/** The devices that a packet names. It has none if it is about the connection as a whole. */
export type Named = readonly Partial<DeviceId>[] | undefined;

/** One live trace on one shard: which clients it follows, and which of their events belong to it. */
export class LiveTrace {
  readonly filter: ClientFilter;
  /** Those of its devices. A tenant's lookup serves all its clients, so it belongs to none of them. */
  readonly tenants = new Set<string | undefined>();
  readonly #writer: LiveTraceWriter;
  readonly #idOf: (client: Client) => string;
  readonly #followed = new WeakSet<Client>();

  constructor(writer: LiveTraceWriter, idOf: (client: Client) => string) {
    this.filter = writer.filter;
    this.#writer = writer;
    this.#idOf = idOf;
  }

  follows(client: Client): boolean {
    return this.#followed.has(client);
  }

  /** Of a gateway, a trace takes what names its device, and from then on what concerns the whole connection. */
  concerns(client: Client, named: Named): boolean {
    const { filter } = this;
    if (!matchesSocket(filter, client)) return false;
    if (matchesIdentity(filter, client)) return true;
    if (named === undefined) return this.follows(client);
    return named.some(({ tenantId, deviceId }) =>
      matchesDevice(filter, client.identity?.tenantId ?? tenantId, deviceId),
    );
  }

  /** The first event of each connection says where it comes from. */
  follow(client: Client, at?: number): void {
    if (this.follows(client)) return;
    this.#followed.add(client);
    const { address, scheme: transport } = client.transport;
    const isNew = at !== undefined;
    const fields = { address, transport, ...(!isNew && { clientId: client.clientId, ...this.identify(client) }) };
    this.#writer.write({ at, type: 'connection', name: isNew ? 'opened' : 'found', fields }, this.#idOf(client));
  }

  identify(client: Client): Observation['fields'] {
    const { tenantId, deviceId } = client.identity ?? {};
    this.tenants.add(tenantId ?? this.filter.tenant);
    return { tenantId, deviceId, authId: client.permissions.credentials?.used.authId, login: loginOf(client) };
  }

  write(client: Client | undefined, event: Observation): void {
    if (client !== undefined) this.follow(client);
    this.#writer.write(event, client && this.#idOf(client));
  }
}
