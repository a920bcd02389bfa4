import type { Failure } from '../../../hono/failure.ts';
import { type ErrorFilter, errorTopic } from '../../../hono/filter.ts';
import { deviceKey } from '../../../hono/identity.ts';
import type { DeviceId } from '../../../hono/model.ts';
import type { PublishTopic } from '../../../hono/publish-topic.ts';
import { publish } from '../../../mqtt/replies.ts';
import type { FilterBudget } from './filter-budget.ts';
import type { OpenSession } from './ports.ts';

interface ErrorSubscription {
  readonly filter: ErrorFilter;
  readonly subscribedId: string;
  readonly subscriptionIdentifier: number | undefined;
}

/** One connection's error subscriptions, and the messages that tell it why a PUBLISH failed. */
export class ErrorReports {
  readonly #session: OpenSession;
  readonly #budget: FilterBudget;
  readonly #subscriptions = new Map<string, ErrorSubscription>();

  constructor(session: OpenSession, budget: FilterBudget) {
    this.#budget = budget;
    this.#session = session;
  }

  add(device: DeviceId, filter: ErrorFilter, subscriptionIdentifier: number | undefined): Failure | undefined {
    const exhausted = this.#budget.take(filter);
    if (exhausted !== undefined) return exhausted;
    this.remove(device);
    this.#subscriptions.set(deviceKey(device), { filter, subscribedId: device.deviceId, subscriptionIdentifier });
    return undefined;
  }

  remove(device: DeviceId): boolean {
    const subscription = this.#subscriptions.get(deviceKey(device));
    if (subscription !== undefined) this.#budget.giveBack(subscription.filter);
    return this.#subscriptions.delete(deviceKey(device));
  }

  sessionClosed(): void {
    for (const { filter } of this.#subscriptions.values()) this.#budget.giveBack(filter);
    this.#subscriptions.clear();
  }

  covers(topic: PublishTopic): boolean {
    return this.#subscriptionFor(topic) !== undefined;
  }

  report(topic: PublishTopic, packetId: number | undefined, { status, reason, detail }: Failure): void {
    const subscription = this.#subscriptionFor(topic);
    if (subscription === undefined) return;
    const correlationId = topic.correlationId ?? String(packetId ?? -1);
    const message = status >= 500 ? reason : `${reason}: ${detail}`;
    const report = { code: status, message, timestamp: new Date().toISOString(), 'correlation-id': correlationId };
    const packet = publish(this.#session.capabilities, {
      topic: errorTopic(subscription.filter, subscription.subscribedId, topic, correlationId, status),
      payload: Buffer.from(JSON.stringify(report)),
      messageId: undefined,
      contentType: 'application/json',
      subscriptionIdentifier: subscription.subscriptionIdentifier,
    });
    if (packet !== undefined) this.#session.transport.write(packet);
  }

  /** The one for the message's device, else the client's own. */
  #subscriptionFor({ tenantId, deviceId }: PublishTopic): ErrorSubscription | undefined {
    const { identity } = this.#session;
    const specific = this.#subscriptions.get(deviceKey({ tenantId: identity?.tenantId ?? tenantId, deviceId }));
    return specific ?? (identity && this.#subscriptions.get(deviceKey(identity)));
  }
}
