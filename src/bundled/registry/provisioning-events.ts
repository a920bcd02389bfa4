import type { AmqpClient } from '../../amqp/client.ts';
import { encodeMessage } from '../../amqp/message.ts';
import { SendQueues } from '../../amqp/send-queues.ts';
import type { Logger } from '../../observability/log.ts';
import { monotonicNow } from '../../util/clock.ts';
import { RegistryError } from './registry-error.ts';

const WARNING_INTERVAL_MS = 10_000;
const LINK_LIMITS = { idleTimeoutMs: 60_000, maxLinks: 1024 };

/** Tells a tenant's applications of each device that was auto-provisioned. */
export class ProvisioningEvents {
  readonly #sendQueues: SendQueues;
  readonly #log: Logger;
  #warnedAt = Number.NEGATIVE_INFINITY;

  constructor(client: AmqpClient, log: Logger) {
    // A login waits for the event, so this does not sit out an outage.
    const timeoutMs = client.settings.firstCreditTimeoutMs;
    this.#sendQueues = new SendQueues(client, {
      ...LINK_LIMITS,
      creditTimeoutMs: timeoutMs,
      outcomeTimeoutMs: timeoutMs,
    });
    this.#log = log;
  }

  /** Throws unless the network accepts the event. */
  async send(tenantId: string, deviceId: string, gatewayId: string | undefined): Promise<void> {
    const to = `event/${tenantId}`;
    const properties = {
      hono_registration_status: 'NEW',
      tenant_id: tenantId,
      device_id: deviceId,
      orig_adapter: 'hono-device-registry',
      orig_address: 'event',
      ...(gatewayId !== undefined && { gateway_id: gatewayId }),
    };
    const contentType = 'application/vnd.eclipse-hono-device-provisioning-notification';
    const message = encodeMessage({ to, durable: true, creationTime: Date.now(), contentType, properties });
    const failure = await this.#sendQueues.send(to, message);
    if (failure === undefined) return;
    this.#warn(tenantId, failure.detail);
    throw new RegistryError(503, `the provisioning event was not accepted: ${failure.detail}`);
  }

  close(): void {
    this.#sendQueues.close();
  }

  /** Devices try again and again, so not each time. */
  #warn(tenant: string, cause: string): void {
    const now = monotonicNow();
    if (now - this.#warnedAt < WARNING_INTERVAL_MS) return;
    this.#warnedAt = now;
    this.#log.warn({ tenant, cause }, 'a provisioned device must wait until the network accepts its event');
  }
}
