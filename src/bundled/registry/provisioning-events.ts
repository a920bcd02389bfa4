import type { Logger } from '../../observability/log.ts';
import { LogThrottle } from '../../observability/log-throttle.ts';
import type { EventSender } from './event-sender.ts';
import { RegistryError } from './registry-error.ts';

/** Tells a tenant's applications of each device that was auto-provisioned. */
export class ProvisioningEvents {
  readonly #sender: EventSender;
  readonly #log: Logger;
  readonly #throttle = new LogThrottle();

  constructor(sender: EventSender, log: Logger) {
    this.#sender = sender;
    this.#log = log;
  }

  /** Throws unless the network accepts the event. */
  async send(tenantId: string, deviceId: string, gatewayId: string | undefined): Promise<void> {
    const properties = {
      hono_registration_status: 'NEW',
      tenant_id: tenantId,
      device_id: deviceId,
      orig_adapter: 'hono-device-registry',
      orig_address: 'event',
      ...(gatewayId !== undefined && { gateway_id: gatewayId }),
    };
    const contentType = 'application/vnd.eclipse-hono-device-provisioning-notification';
    const failure = await this.#sender.send(tenantId, contentType, properties);
    if (failure === undefined) return;
    this.#warn(tenantId, failure.detail);
    throw new RegistryError(503, `the provisioning event was not accepted: ${failure.detail}`);
  }

  /** Devices try again and again, so not each time. */
  #warn(tenant: string, cause: string): void {
    if (!this.#throttle.allows()) return;
    this.#log.warn({ tenant, cause }, 'a provisioned device must wait until the network accepts its event');
  }
}
