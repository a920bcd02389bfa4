import type { Settings } from '../../config/settings.ts';
import { type Failure, isFailure, type Reason } from '../../hono/failure.ts';
import { connectionEvent } from '../../hono/messages.ts';
import type { Identity } from '../../hono/model.ts';
import type { Uplinks } from '../../mailboxes/network/uplinks.ts';
import type { Logger } from '../../observability/log.ts';
import type { RegistryPort } from './session/ports.ts';

/** Tells of connects and disconnects, in the log or as events. */
export class ConnectionEvents {
  readonly #settings: Settings;
  readonly #log: Logger;
  readonly #registry: RegistryPort;
  readonly #networks: Uplinks;

  constructor(settings: Settings, log: Logger, registry: RegistryPort, networks: Uplinks) {
    this.#settings = settings;
    this.#log = log;
    this.#registry = registry;
    this.#networks = networks;
  }

  /** Resolves to a failure if an event was due and was not accepted. */
  async report(
    cause: 'connected' | 'disconnected',
    identity: Identity | undefined,
    clientId: string,
    reason?: Reason,
  ): Promise<Failure | undefined> {
    const producer = this.#settings.connectionEvents;
    if (producer === 'logging') {
      this.#log.info(
        { tenantId: identity?.tenantId, deviceId: identity?.deviceId, clientId, reason },
        `device ${cause}`,
      );
    }
    if (producer !== 'events' || identity === undefined) return undefined;
    const tenant = await this.#registry.tenant(identity.tenantId);
    if (isFailure(tenant)) return tenant;
    const event = connectionEvent({ tenant, deviceId: identity.deviceId }, cause, clientId, this.#settings, Date.now());
    return this.#networks.send(tenant.networkType, `event/${tenant.id}`, event);
  }
}
