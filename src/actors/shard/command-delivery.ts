import { type Failure, failure, isFailure } from '../../hono/failure.ts';
import { deviceKey } from '../../hono/identity.ts';
import type { DeviceCommand } from '../../mailboxes/command.ts';
import type { CommandMapper, Mappers, Payload } from '../../mapping/mapper.ts';
import { billedSize, charge, refund } from '../../runtime/meter.ts';
import type { Span } from '../../tracing/span.ts';
import { andThen, type Eventually } from '../../util/eventually.ts';
import { SerialQueues } from '../../util/serial-queues.ts';
import type { MessageMetrics } from './message-metrics.ts';
import type { Authorized, Denied } from './permissions/client-permissions.ts';
import type { DeviceSubscription } from './session/command-subscriptions.ts';

/** A command that has been written. It is wrapped so that the device's next command need not wait for its PUBACK. */
interface Written {
  readonly outcome: Eventually<Failure | undefined>;
}

/** Checks, charges and maps the commands that reach a shard, each device's in the order of their arrival. */
export class CommandDelivery {
  readonly #mappers: Mappers;
  readonly #metrics: MessageMetrics;
  readonly #serial = new SerialQueues();

  constructor(mappers: Mappers, metrics: MessageMetrics) {
    this.#mappers = mappers;
    this.#metrics = metrics;
  }

  /** Gives nothing if the command was delivered. */
  deliver(subscription: DeviceSubscription, command: DeviceCommand, span?: Span): Eventually<Failure | undefined> {
    const { tenantId, owner } = subscription;
    const { deviceId } = command;
    const clientId = subscription.gatewayId ?? subscription.deviceId;
    const device = { tenantId, deviceId, gatewayId: clientId === deviceId ? undefined : clientId };
    // Whichever link the command came by, and whoever routed it, the registry says who may receive it.
    const step = this.#serial.run(deviceKey(device), () =>
      andThen(owner.permissions.authorize(device, span), (answer) => this.#write(subscription, command, answer)),
    );
    return andThen(step, ({ outcome }) => outcome);
  }

  #write(subscription: DeviceSubscription, command: DeviceCommand, answer: Authorized | Denied): Eventually<Written> {
    const { tenant } = answer;
    const size = command.payload.length;
    const billed = billedSize(size, tenant?.minimumMessageSize ?? 0);
    const count = (result: Failure | undefined): Failure | undefined => {
      if (tenant !== undefined) this.#count(tenant.id, command, result, billed);
      return result;
    };
    if (isFailure(answer)) {
      // Only a failed lookup of the tenant can reject a command. Any other refusal may be over by its next attempt.
      return { outcome: count(failure(answer.reason, answer.detail, tenant === undefined ? answer.status : 503)) };
    }
    const { meter } = answer.tenant;
    if (!charge(meter, size, billed)) {
      return { outcome: count(failure('data-volume-limit', 'the data volume of the tenant is used up')) };
    }
    const finish = (result: Failure | undefined): Failure | undefined => {
      if (result !== undefined) refund(meter, billed);
      return count(result);
    };
    return andThen(this.#map(subscription, command, answer), (mapped): Written => {
      if (isFailure(mapped)) return { outcome: finish(mapped) };
      if (answer.revision !== answer.permission.revision) {
        return { outcome: finish(failure('not-subscribed', 'the registry changed while the command was mapped')) };
      }
      return { outcome: andThen(subscription.owner.write(subscription, command, mapped, answer.permission), finish) };
    });
  }

  #map(subscription: DeviceSubscription, command: DeviceCommand, answer: Authorized): Eventually<Payload | Failure> {
    const { tenant, registration, permission } = answer;
    const content = { contentType: command.contentType, payload: Buffer.from(command.payload, 'latin1') };
    const apply = (mapper: CommandMapper | undefined): Eventually<Payload | Failure> =>
      mapper === undefined ? content : mapper(content, permission, command.name);
    const { tenantId, gatewayId } = permission;
    const filterNamesDevice = subscription.deviceId === command.deviceId;
    if (gatewayId === undefined || (filterNamesDevice && !this.#mappers.alwaysAsksGateway)) {
      return apply(this.#mappers.forCommands(tenant, registration));
    }
    const gateway = subscription.owner.permissions.authorize({ tenantId, deviceId: gatewayId, gatewayId: undefined });
    return andThen(gateway, (asserted) => {
      if (isFailure(asserted)) return failure(asserted.reason, asserted.detail, 503);
      return apply(this.#mappers.forCommands(tenant, registration, asserted.registration));
    });
  }

  #count(tenant: string, { requestId, arrivedAt }: DeviceCommand, result: Failure | undefined, billed: number): void {
    if (result?.reason === 'not-subscribed' || result?.reason === 'command-ack-timeout') return;
    this.#metrics
      .get(tenant, requestId ? 'request' : 'one-way', 0)
      .count(result, performance.now() - arrivedAt, billed);
  }
}
