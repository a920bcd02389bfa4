import type { Settings } from '../../../../config/settings.ts';
import { type Failure, failure, type Reason } from '../../../../hono/failure.ts';
import { connectionEvent } from '../../../../hono/messages.ts';
import type { Uplinks } from '../../../../mailboxes/network/uplinks.ts';
import type { Logger } from '../../../../observability/log.ts';
import { ending, type Span } from '../../../../tracing/span.ts';
import { monotonicNow } from '../../../../util/clock.ts';
import { andThen, type Eventually } from '../../../../util/eventually.ts';
import type { Client } from '../client.ts';

/** Tells of connects and disconnects, in the log or as events. */
export class ConnectionEvents {
  readonly #settings: Settings;
  readonly #log: Logger;
  readonly #networks: Uplinks;
  readonly #nameOf: (client: Client) => string;

  constructor(settings: Settings, log: Logger, networks: Uplinks, nameOf: (client: Client) => string) {
    this.#nameOf = nameOf;
    this.#settings = settings;
    this.#log = log;
    this.#networks = networks;
  }

  /** Gives a failure if an event was due and was not accepted. */
  report(
    cause: 'connected' | 'disconnected',
    client: Client,
    reason?: Reason,
    parent?: Span,
  ): Eventually<Failure | undefined> {
    const { identity, clientId = '', permissions } = client;
    const producer = this.#settings.connectionEvents;
    if (producer === 'logging') {
      this.#log.info(
        {
          tenantId: identity?.tenantId,
          deviceId: identity?.deviceId,
          authId: permissions.credentials?.used.authId,
          clientId,
          address: client.transport.address,
          reason,
        },
        `device ${cause}`,
      );
    }
    if (producer !== 'events' || permissions.own === undefined) return undefined;
    const { tenant: answer, deviceId } = permissions.own;
    const at = Date.now();
    return andThen(answer.check(monotonicNow()), (refusal) => {
      const tenant = answer.value;
      if (refusal || !tenant) return refusal ?? failure('registry-unavailable', 'the tenant has just changed');
      const change = { cause, clientId, connectionId: this.#nameOf(client), reason };
      const event = connectionEvent({ tenant, deviceId }, change, this.#settings, at);
      const span = parent?.child('forward Event', 'producer');
      return ending(span, this.#networks.send(tenant.networkType, `event/${tenant.id}`, event, span?.context));
    });
  }
}
