import { entriesRequest } from '../../../../hono/device-connection.ts';
import { type Failure, failure, isFailure } from '../../../../hono/failure.ts';
import { parseObject } from '../../../../hono/json.ts';
import type { DeviceId } from '../../../../hono/model.ts';
import type { TraceContext } from '../../../../hono/trace-context.ts';
import type { SubscriptionIndex } from '../../subscription-index.ts';
import type { LastGateways } from '../last-gateways.ts';
import type { Registrar } from '../registrations.ts';
import type { TenantService } from '../tenant-service.ts';

/** An id that is subscribed, and where. */
export interface InstanceEntry {
  readonly subscribedId: string;
  readonly instanceId: string;
}

export interface InstanceEntries extends Registrar {
  /** The device's own entry, or else its last gateway's, or else any gateway's. Undefined if there is none. */
  find(device: DeviceId, gatewayIds: readonly string[]): Promise<InstanceEntry | undefined | Failure>;
}

export function entriesInService(service: TenantService, instanceId: string): InstanceEntries {
  const tell = (
    subject: string,
    { tenantId, deviceId }: DeviceId,
    trace?: TraceContext,
  ): Promise<Failure | undefined> =>
    service.tell(tenantId, { subject, properties: { device_id: deviceId, adapter_instance_id: instanceId }, trace });
  return {
    register: (device, trace) => tell('set-cmd-handling-adapter-instance', device, trace),
    unregister: (device, _announced, trace) => tell('remove-cmd-handling-adapter-instance', device, trace),
    async find({ tenantId, deviceId }, gatewayIds) {
      const reply = await service.ask(tenantId, entriesRequest(deviceId, gatewayIds));
      if (isFailure(reply)) return reply.status === 404 ? undefined : reply;
      return firstEntryIn(reply.body) ?? failure('registry-error', 'the Device Connection service names no instance');
    },
  };
}

function firstEntryIn(body: Buffer | undefined): InstanceEntry | undefined {
  const entries = parseObject(String(body))?.['adapter-instances'];
  const { 'device-id': subscribedId, 'adapter-instance-id': instanceId } = (Array.isArray(entries) && entries[0]) || {};
  const isValid = typeof subscribedId === 'string' && typeof instanceId === 'string' && instanceId !== '';
  return isValid ? { subscribedId, instanceId } : undefined;
}

/** For an adapter without a Device Connection service: it knows only its own subscriptions. */
export function entriesInProcess(
  subscriptions: SubscriptionIndex,
  lastGateways: LastGateways,
  instanceId: string,
): InstanceEntries {
  return {
    register: async () => undefined,
    unregister: async () => undefined,
    async find(device, gatewayIds) {
      const last = await lastGateways.find(device);
      for (const subscribedId of [device.deviceId, ...gatewayIds.filter((id) => id === last), ...gatewayIds]) {
        const holder = await subscriptions.find({ tenantId: device.tenantId, deviceId: subscribedId });
        if (holder !== undefined) return { subscribedId, instanceId };
      }
      return undefined;
    },
  };
}
