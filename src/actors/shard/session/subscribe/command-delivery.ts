import { commandExpiry } from '../../../../hono/command-expiry.ts';
import { type Failure, failure, isFailure, type Reason } from '../../../../hono/failure.ts';
import { deviceKey } from '../../../../hono/identity.ts';
import type { TopicRule } from '../../../../hono/model.ts';
import { namingRule } from '../../../../hono/topic-rules.ts';
import { type DeviceCommand, requestKey } from '../../../../mailboxes/command.ts';
import type { CommandMapper, Mappers, Payload } from '../../../../mapping/mapper.ts';
import { billedSize, charge, refund } from '../../../../runtime/meter.ts';
import type { Span, SpanHandle } from '../../../../tracing/span.ts';
import { andThen, type Eventually } from '../../../../util/eventually.ts';
import { SerialQueues } from '../../../../util/serial-queues.ts';
import { TransientMap } from '../../../../util/transient-map.ts';
import type { Authorized, Denied } from '../../permissions/client-permissions.ts';
import type { SessionObserver } from '../observer.ts';
import type { DeviceSubscription } from './command-subscriptions.ts';
import type { CommandTicket, Underway } from './command-writer.ts';

/** Hono's metrics leave out the commands that found no device to confirm them. */
const UNCOUNTED: ReadonlySet<Reason> = new Set(['not-subscribed', 'command-unconfirmed']);
const UNSUBSCRIBED = failure('not-subscribed', 'the subscription ended before the command was written');
const REGISTRY_CHANGED = failure('not-subscribed', 'the registry changed before the command was written');

type Counter = (result: Failure | undefined) => void;

/** Checks, charges and maps the commands that reach a shard, each device's in the order of their arrival. */
export class CommandDelivery {
  readonly #mappers: Mappers;
  readonly #observer: SessionObserver;
  readonly #serial = new SerialQueues();
  /** By request key, the commands that a response would confirm. */
  readonly #unconfirmed = new TransientMap<string, CommandTicket & { readonly subscription: DeviceSubscription }>();

  constructor(mappers: Mappers, observer: SessionObserver) {
    this.#mappers = mappers;
    this.#observer = observer;
  }

  /** Gives nothing if the command was delivered. */
  deliver(
    subscription: DeviceSubscription,
    command: DeviceCommand,
    span?: SpanHandle,
  ): Eventually<Failure | undefined> {
    const watch = this.#observer.commandArrived(subscription.owner.client, subscription.tenantId, command, span);
    // Most changes, such as a renewed answer, leave the permission as it was. So it is asked for once more.
    const outcome = andThen(this.#attempt(subscription, command, watch?.span), (result) =>
      result === REGISTRY_CHANGED ? this.#attempt(subscription, command, watch?.span) : result,
    );
    if (watch !== undefined) void andThen(outcome, watch.ended);
    return outcome;
  }

  #attempt(subscription: DeviceSubscription, command: DeviceCommand, span?: Span): Eventually<Failure | undefined> {
    const { tenantId, owner } = subscription;
    const { deviceId } = command;
    const clientId = subscription.gatewayId ?? subscription.deviceId;
    const device = { tenantId, deviceId, gatewayId: clientId === deviceId ? undefined : clientId };
    // Whichever link the command came by, and whoever routed it, the registry says who may receive it.
    const step =
      owner.writer?.join(command.key) ??
      this.#serial.run(deviceKey(device), () =>
        andThen(owner.client.permissions.authorize(device, span), (answer) =>
          this.#write(subscription, command, answer),
        ),
      );
    return andThen(step, ({ outcome }) => outcome);
  }

  /** False if no connection of this shard has that command in doubt. */
  answered(request: string): boolean {
    const ticket = this.#unconfirmed.get(request);
    ticket?.subscription.owner.writer?.answered(ticket.key);
    return ticket !== undefined;
  }

  #write(subscription: DeviceSubscription, command: DeviceCommand, answer: Authorized | Denied): Eventually<Underway> {
    const { tenant } = answer;
    const size = command.payload.length;
    const billed = billedSize(size, tenant?.minimumMessageSize ?? 0);
    const count = this.#counter(tenant?.id, command, billed);
    const fail = (cause: Failure, end = count): Underway => {
      end(cause);
      return { outcome: cause };
    };
    if (isFailure(answer)) {
      // Only a failed lookup of the tenant can reject a command. Any other refusal may be over by its next attempt.
      return fail(failure(answer.reason, answer.detail, tenant === undefined ? answer.status : 503));
    }
    const { meter, topicRules } = answer.tenant;
    const chosen = subscription.owner.topicFor(subscription, command, topicRules);
    if (isFailure(chosen)) return subscription.owner.writer?.join(command.key) ?? fail(chosen);
    if (!charge(meter, size, billed)) {
      return fail(failure('data-volume-limit', 'the data volume of the tenant is used up'));
    }
    return andThen(this.#map(subscription, command, answer, chosen.rule), (mapped): Underway => {
      const joined = subscription.owner.writer?.join(command.key);
      if (joined !== undefined) {
        refund(meter, billed);
        return joined;
      }
      const ticket = this.#ticket(subscription, command, answer, billed, count);
      const sent = isFailure(mapped) ? mapped : subscription.owner.write(subscription, chosen, mapped, ticket);
      return isFailure(sent) ? fail(namingRule(sent, chosen.rule), ticket.ended) : sent;
    });
  }

  /** It holds no payload, since a command may stay in doubt for as long as its connection lasts. */
  #ticket(
    subscription: DeviceSubscription,
    { key, requestId, expiresAt }: DeviceCommand,
    { permission, revision, tenant }: Authorized,
    billed: number,
    count: Counter,
  ): CommandTicket {
    const request = requestId && requestKey(permission, requestId);
    const ticket = {
      key,
      request,
      device: permission,
      subscription,
      obstacle(): Failure | undefined {
        if (subscription.grants.length === 0) return UNSUBSCRIBED;
        return revision === permission.revision ? commandExpiry(expiresAt, Date.now()) : REGISTRY_CHANGED;
      },
      ended: (result: Failure | undefined): void => {
        if (this.#unconfirmed.get(request) === ticket) this.#unconfirmed.delete(request);
        if (result !== undefined) refund(tenant.meter, billed);
        count(result);
      },
    };
    if (request) this.#unconfirmed.set(request, ticket);
    return ticket;
  }

  #map(
    subscription: DeviceSubscription,
    command: DeviceCommand,
    answer: Authorized,
    rule: TopicRule | undefined,
  ): Eventually<Payload | Failure> {
    const { tenant, registration, permission } = answer;
    const content = { contentType: command.contentType, payload: Buffer.from(command.payload, 'latin1') };
    const apply = (mapper: CommandMapper | undefined): Eventually<Payload | Failure> =>
      mapper === undefined ? content : mapper(content, permission, command.name);
    const { tenantId, gatewayId } = permission;
    const filterNamesDevice = subscription.deviceId === command.deviceId;
    if (gatewayId === undefined || (filterNamesDevice && !this.#mappers.alwaysAsksGateway)) {
      return apply(this.#mappers.forCommands(tenant, registration, undefined, rule));
    }
    const gateway = subscription.owner.client.permissions.authorize({
      tenantId,
      deviceId: gatewayId,
      gatewayId: undefined,
    });
    return andThen(gateway, (asserted) => {
      if (isFailure(asserted)) return failure(asserted.reason, asserted.detail, 503);
      return apply(this.#mappers.forCommands(tenant, registration, asserted.registration, rule));
    });
  }

  #counter(tenantId: string | undefined, { requestId, arrivedAt }: DeviceCommand, billed: number): Counter {
    const direction = requestId ? 'request' : 'one-way';
    return (result) => {
      if (tenantId === undefined || (result !== undefined && UNCOUNTED.has(result.reason))) return;
      this.#observer.counter(tenantId, direction, 0).count(result, performance.now() - arrivedAt, billed);
    };
  }
}
