import { type Failure, failure, isClientError, isFailure } from '../../hono/failure.ts';
import { deviceKey } from '../../hono/identity.ts';
import type { Assertion, DeviceRef, Tenant } from '../../hono/model.ts';
import type { RegistryClient } from '../../mailboxes/registry-client.ts';
import type { CommandMapper, Mappers, Payload } from '../../mapping/mapper.ts';
import type { Metrics } from '../../observability/metrics.ts';
import { billedSize, charge, refund } from '../../runtime/meter.ts';
import { type Command, undeliverable } from './command.ts';
import { SerialQueues } from './serial-queues.ts';
import type { IndexedSubscription } from './subscription-index.ts';

export const NOT_SUBSCRIBED = failure('not-subscribed', 'nobody is subscribed to the commands of the device');

/** A command that has left this actor. It is wrapped so that the device's next command need not wait for it. */
export interface Underway {
  readonly outcome: Promise<Failure | undefined>;
}

/** Where a command goes: to a subscription here, nowhere, or it has been sent to another instance. */
export type CommandTarget = IndexedSubscription | Failure | Underway;

/** Takes commands to the shards, each device's in the order of their arrival. */
export class CommandDelivery {
  readonly #registry: RegistryClient;
  readonly #mappers: Mappers;
  readonly #metrics: Metrics;
  readonly #serial = new SerialQueues();

  constructor(registry: RegistryClient, mappers: Mappers, metrics: Metrics) {
    this.#registry = registry;
    this.#mappers = mappers;
    this.#metrics = metrics;
  }

  /** Resolves to nothing if the command was delivered. */
  async deliver(command: Command, findTarget: () => Promise<CommandTarget>): Promise<Failure | undefined> {
    const arrivedAt = performance.now();
    const step = await this.#serial.run(deviceKey(command), async () => {
      const target = await findTarget();
      return 'shard' in target ? this.#handOver(command, target, arrivedAt) : target;
    });
    return isFailure(step) ? step : step.outcome;
  }

  async #handOver(command: Command, entry: IndexedSubscription, arrivedAt: number): Promise<Underway | Failure> {
    const { tenantId, deviceId, requestId, name } = command;
    // Whichever link the command came by, and whoever routed it, the registry says who may receive it.
    const clientId = entry.gatewayId ?? entry.deviceId;
    const device = { tenantId, deviceId, gatewayId: clientId === deviceId ? undefined : clientId };
    const [tenant, assertion] = await Promise.all([this.#registry.tenant(tenantId), this.#registry.assertion(device)]);
    if (isFailure(tenant)) return tenant;

    const billed = billedSize(command.payload.length, tenant.minimumMessageSize);
    const count = <Result extends Failure | undefined>(result: Result): Result => {
      this.#count(command, result, billed, arrivedAt);
      return result;
    };
    if (isFailure(assertion)) return count(undeliverable(assertion));
    if (!charge(tenant.meter, command.payload.length, billed)) {
      return count(failure('data-volume-limit', 'the data volume of the tenant is used up'));
    }
    const finish = <Result extends Failure | undefined>(result: Result): Result => {
      if (result !== undefined) refund(tenant.meter, billed);
      return count(result);
    };

    const mapped = await this.#map(command, entry, device, tenant, assertion);
    if (isFailure(mapped)) return finish(mapped);
    // The payload is a view into a socket's buffer, all of which would be cloned.
    const content = { contentType: mapped.contentType, payload: new Uint8Array(mapped.payload) };
    const delivery = { subscriptionId: entry.id, deviceId, requestId, name, ...content };
    return { outcome: entry.shard.channel.call((shard) => shard.deliver(delivery)).then(finish) };
  }

  async #map(
    command: Command,
    entry: IndexedSubscription,
    device: DeviceRef,
    tenant: Tenant,
    assertion: Assertion,
  ): Promise<Payload | Failure> {
    let mapper: CommandMapper | undefined;
    if (entry.deviceId !== command.deviceId) {
      const gateway = await this.#registry.assertion(entry);
      if (isFailure(gateway)) return undeliverable(gateway);
      if (gateway.mapperFields?.['upstream-message-mapper']) mapper = this.#mappers.forCommands(tenant, gateway);
    }
    mapper ??= this.#mappers.forCommands(tenant, assertion);
    return mapper === undefined ? command : mapper(command, device, command.name);
  }

  #count({ tenantId, requestId }: Command, result: Failure | undefined, billed: number, arrivedAt: number): void {
    if (result?.reason === 'not-subscribed' || result?.reason === 'command-ack-timeout') return;
    const failed = result && (isClientError(result) ? 'unprocessable' : 'undeliverable');
    const labels = { tenant: tenantId, direction: requestId ? 'request' : 'one-way', status: failed ?? 'forwarded' };
    this.#metrics.summary('hono_commands_received_seconds', labels).observe((performance.now() - arrivedAt) / 1000);
    this.#metrics.summary('hono_commands_payload_bytes', labels).observe(billed);
  }
}
