import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import { deviceKey } from '../../../hono/identity.ts';
import { parseObject } from '../../../hono/json.ts';
import type { DeviceId } from '../../../hono/model.ts';
import type { LastGateway } from '../../../mailboxes/command.ts';
import type { Logger } from '../../../observability/log.ts';
import { BoundedMap } from '../../../util/bounded-map.ts';
import { within } from '../../../util/within.ts';
import { RetryQueue } from '../retry-queue.ts';
import type { TenantService } from './tenant-service.ts';

const MAX_REMEMBERED = 1_048_576;
const SHARING_WAIT_MS = 1000;

/** The gateway that each device last acted through, or the device's own id if it acted directly. */
export interface LastGatewayStore {
  readonly depth: number;
  note(lastGateway: LastGateway): void;
  /** Undefined if the device has not been seen. */
  find(device: DeviceId): Promise<string | undefined | Failure>;
  /** Resolves when other instances can see the device's last gateway, or when that is taking too long. */
  shared(device: DeviceId): Promise<void>;
  flushed(): Promise<void>;
  stop(): void;
}

/** For an adapter without a Device Connection service: it knows only what it has seen itself. */
export function lastGatewaysInProcess(): LastGatewayStore {
  const gateways = new BoundedMap<string, string>(MAX_REMEMBERED);
  return {
    depth: 0,
    note: (lastGateway) => gateways.set(deviceKey(lastGateway), lastGateway.gatewayId),
    find: async (device) => gateways.get(deviceKey(device)),
    shared: async () => {},
    flushed: async () => {},
    stop: () => {},
  };
}

export function lastGatewaysInService(service: TenantService, log: Logger): LastGatewayStore {
  const unwritten = new RetryQueue<LastGateway>(
    {
      name: 'last-gateway update',
      perDevice: 1,
      concurrency: 32,
      batchSize: 1,
      perform: ([{ tenantId, deviceId, gatewayId }]) =>
        service.tell(tenantId, { subject: 'set-last-gw', properties: { device_id: deviceId, gateway_id: gatewayId } }),
    },
    log,
  );

  async function ask({ tenantId, deviceId }: DeviceId): Promise<string | undefined | Failure> {
    const reply = await service.ask(tenantId, { subject: 'get-last-gw', properties: { device_id: deviceId } });
    if (isFailure(reply)) return reply.status === 404 ? undefined : reply;
    return gatewayIn(reply.body) ?? failure('registry-error', 'the answer to get-last-gw names no gateway');
  }

  return {
    get depth() {
      return unwritten.depth;
    },
    note: (lastGateway) => unwritten.add(lastGateway),
    // A command may follow a message before the service has heard of that message's gateway.
    find: async (device) => unwritten.latest(device)?.gatewayId ?? ask(device),
    async shared(device) {
      if (unwritten.latest(device) !== undefined) await within(SHARING_WAIT_MS, unwritten.done(device));
    },
    flushed: () => unwritten.allDone(),
    stop() {
      unwritten.stop();
      service.close();
    },
  };
}

function gatewayIn(body: Buffer | undefined): string | undefined {
  const gatewayId = parseObject(String(body))?.['gateway-id'];
  return typeof gatewayId === 'string' ? gatewayId : undefined;
}
