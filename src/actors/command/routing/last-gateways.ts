import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import { deviceKey } from '../../../hono/identity.ts';
import { parseObject } from '../../../hono/json.ts';
import type { DeviceId } from '../../../hono/model.ts';
import type { LastGateway } from '../../../mailboxes/command.ts';
import type { Logger } from '../../../observability/log.ts';
import { BoundedMap } from '../../../util/bounded-map.ts';
import { within } from '../../../util/within.ts';
import { BY_DEVICE, RetryQueue } from '../retry-queue.ts';
import type { AssertedDevice } from './routing.ts';
import type { TenantService } from './tenant-service.ts';

const MAX_REMEMBERED = 1_048_576;
const MAX_RECENT_CLIENTS = 262_144;
const SHARING_WAIT_MS = 1000;

/** The gateway that each device last acted through, or the device's own id if it acted directly. */
export class LastGateways {
  readonly #service: TenantService | undefined;
  readonly #unwritten: RetryQueue<LastGateway>;
  /** Without a Device Connection service, an adapter knows only what it has seen itself. */
  readonly #seen = new BoundedMap<string, string>(MAX_REMEMBERED);
  readonly #recentClients = new BoundedMap<string, string>(MAX_RECENT_CLIENTS);

  constructor(service: TenantService | undefined, log: Logger) {
    this.#service = service;
    this.#unwritten = new RetryQueue<LastGateway>(
      BY_DEVICE,
      {
        name: 'last-gateway update',
        concurrency: 32,
        perform: ([{ tenantId, deviceId, gatewayId }]) =>
          service?.tell(tenantId, {
            subject: 'set-last-gw',
            properties: { device_id: deviceId, gateway_id: gatewayId },
          }),
      },
      log,
    );
  }

  get depth(): number {
    return this.#unwritten.depth;
  }

  note(lastGateway: LastGateway): void {
    if (lastGateway.gatewayCount === 0) return;
    if (this.#service === undefined) this.#seen.set(deviceKey(lastGateway), lastGateway.gatewayId);
    else this.#unwritten.add(lastGateway);
    this.rememberClient(lastGateway, lastGateway.gatewayId);
  }

  noteSubscription({ tenantId, deviceId, gatewayId = deviceId, registration }: AssertedDevice): void {
    this.note({ tenantId, deviceId, gatewayId, gatewayCount: registration?.via.length ?? 0 });
  }

  /** Undefined if the device has not been seen. */
  async find(device: DeviceId): Promise<string | undefined | Failure> {
    if (this.#service === undefined) return this.#seen.get(deviceKey(device));
    // A command may follow a message before the service has heard of that message's gateway.
    return this.#unwritten.latest(device)?.gatewayId ?? ask(this.#service, device);
  }

  /** Resolves when other instances can see the device's last gateway, or when that is taking too long. */
  async shared(device: DeviceId): Promise<void> {
    if (this.#unwritten.latest(device) !== undefined) await within(SHARING_WAIT_MS, this.#unwritten.done(device));
  }

  /** For a device that has gateways. */
  rememberClient(device: DeviceId, clientId: string): void {
    this.#recentClients.set(deviceKey(device), clientId);
  }

  /** Who was last known to serve the device. It stands in for the assertion while the registry fails. */
  recentClient(device: DeviceId): string {
    return this.#recentClients.get(deviceKey(device)) ?? device.deviceId;
  }

  allDone(): Promise<void> {
    return this.#unwritten.allDone();
  }

  stop(): void {
    this.#unwritten.stop();
  }
}

async function ask(service: TenantService, { tenantId, deviceId }: DeviceId): Promise<string | undefined | Failure> {
  const reply = await service.ask(tenantId, { subject: 'get-last-gw', properties: { device_id: deviceId } });
  if (isFailure(reply)) return reply.status === 404 ? undefined : reply;
  const gatewayId = parseObject(String(reply.body))?.['gateway-id'];
  if (typeof gatewayId === 'string') return gatewayId;
  return failure('registry-error', 'the answer to get-last-gw names no gateway');
}
