import { encodeMessage } from '../../../../amqp/message.ts';
import { nextMessageId } from '../../../../amqp/template.ts';
import { type Failure, failure, isFailure } from '../../../../hono/failure.ts';
import { emptyNotification, type MessagePolicy } from '../../../../hono/messages.ts';
import type { DeviceRef, Transport } from '../../../../hono/model.ts';
import type { Uplink } from '../../../../mailboxes/network/uplink.ts';
import type { NearCache } from '../../../../mailboxes/registry-client.ts';
import type { Logger } from '../../../../observability/log.ts';
import { Errands } from '../../retry-queue.ts';

/** A device has become ready for commands (`ttd` -1) or no longer is (0). */
export interface Readiness extends DeviceRef {
  readonly ttd: -1 | 0;
  readonly at: number;
}

/** The `ttd` notifications of the whole process, which leave from here so that each device's keep their order. */
export function readinessNotifications(
  registry: NearCache,
  uplinks: Readonly<Record<Transport, Uplink>>,
  policy: MessagePolicy,
  log: Logger,
): Errands<Readiness> {
  async function perform([readiness]: readonly [Readiness, ...Readiness[]]): Promise<Failure | undefined> {
    const { tenantId, deviceId, ttd, at } = readiness;
    const [tenant, assertion] = await Promise.all([registry.tenant(tenantId), registry.assertion(readiness)]);
    if (isFailure(tenant)) return tenant;
    if (isFailure(assertion)) return assertion;
    if (!tenant.enabled || !tenant.adapterEnabled) return failure('adapter-disabled', 'the tenant cannot use MQTT');
    const message = emptyNotification({ tenant, deviceId, assertion }, ttd, policy);
    const bytes = encodeMessage({ ...message, messageId: nextMessageId(), creationTime: at });
    return uplinks[tenant.transport].send(message.to, bytes);
  }
  return new Errands({ name: 'ttd notification', perDevice: 16, concurrency: 256, batchSize: 1, perform }, log);
}
