import { type Failure, isFailure } from '../../../hono/failure.ts';
import { emptyNotification, type MessagePolicy } from '../../../hono/messages.ts';
import { type Assertion, type DeviceId, PLAIN_REGISTRATION, type Tenant } from '../../../hono/model.ts';
import { tenantRefusal } from '../../../hono/permission.ts';
import type { Uplinks } from '../../../mailboxes/network/uplinks.ts';
import type { Logger } from '../../../observability/log.ts';
import { ending, type Span } from '../../../tracing/span.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import type { RegistryAnswers } from '../registry-answers.ts';
import { BY_DEVICE, RetryQueue } from '../retry-queue.ts';
import type { AssertedDevice } from './routing.ts';

/** A device has become ready for commands (`ttd` -1) or no longer is (0). */
export interface TtdNotification extends DeviceId {
  readonly subscription: AssertedDevice;
  readonly ttd: -1 | 0;
  readonly at: number;
  readonly parent: Span | undefined;
}

export function ttdNotification(subscription: AssertedDevice, ttd: -1 | 0, at: number, parent?: Span): TtdNotification {
  return { tenantId: subscription.tenantId, deviceId: subscription.deviceId, subscription, ttd, at, parent };
}

/** The `ttd` notifications of the whole process, which leave from here so that each device's keep their order. */
export function ttdNotifications(
  registry: RegistryAnswers,
  uplinks: Uplinks,
  policy: MessagePolicy,
  log: Logger,
): RetryQueue<TtdNotification> {
  function send(notification: TtdNotification, tenant: Tenant, assertion: Assertion): Eventually<Failure | undefined> {
    const { deviceId, ttd, at, parent } = notification;
    const disabled = tenantRefusal(tenant);
    if (disabled !== undefined) return disabled;
    const { registration = PLAIN_REGISTRATION } = assertion;
    const message = emptyNotification({ tenant, deviceId, registration }, ttd, policy, at);
    const span = parent?.child('forward Event', 'producer', { ttd });
    return ending(span, uplinks.send(tenant.networkType, message.to, message, span?.context));
  }

  function perform([notification]: readonly [TtdNotification, ...TtdNotification[]]): Eventually<Failure | undefined> {
    const { tenantId, subscription, ttd } = notification;
    // A gateway's authority may have ended since it subscribed, unseen here.
    const held = ttd === -1 || subscription.gatewayId === undefined ? subscription : undefined;
    return andThen(registry.tenant(tenantId), (tenant) => {
      if (isFailure(tenant)) return tenant;
      return andThen(registry.assertion(subscription, held), (assertion) =>
        isFailure(assertion) ? assertion : send(notification, tenant, assertion),
      );
    });
  }
  return new RetryQueue(BY_DEVICE, { name: 'ttd notification', perKey: 16, concurrency: 256, perform }, log);
}
