import type { Failure, Reason } from '../../../../hono/failure.ts';
import { type ErrorFilter, errorTopic } from '../../../../hono/filter.ts';
import { deviceKey } from '../../../../hono/identity.ts';
import type { DeviceId } from '../../../../hono/model.ts';
import type { PublishTopic } from '../../../../hono/publish-topic.ts';
import { publish } from '../../../../mqtt/replies.ts';
import type { Client } from '../client.ts';
import type { SessionObserver } from '../observer.ts';
import type { FilterBudget } from './filter-budget.ts';
import { type Grant, overlapOf } from './grants.ts';

/** Programs written for Hono 2 compare these texts. */
const HONO_2_MESSAGES: Partial<Record<Reason, string>> = {
  'device-unknown': 'device is disabled or not registered',
  'no-credit': 'no consumer available',
};

interface ErrorGrant extends Grant<ErrorFilter> {
  readonly subscribedId: string;
}

/** One connection's error subscriptions, and the messages that tell it why a PUBLISH failed. */
export class ErrorReports {
  readonly #client: Client;
  readonly #budget: FilterBudget;
  readonly #observer: SessionObserver;
  readonly #isHono2: boolean;
  /** Oldest first. */
  readonly #byDevice = new Map<string, ErrorGrant[]>();

  constructor(client: Client, budget: FilterBudget, observer: SessionObserver, isHono2: boolean) {
    this.#observer = observer;
    this.#isHono2 = isHono2;
    this.#budget = budget;
    this.#client = client;
  }

  add(device: DeviceId, grant: Grant<ErrorFilter>): Failure | undefined {
    const exhausted = this.#budget.take(grant.filter);
    if (exhausted !== undefined) return exhausted;
    this.remove(device, grant.filter);
    this.#byDevice.getOrInsert(deviceKey(device), []).push({ ...grant, subscribedId: device.deviceId });
    return undefined;
  }

  /** Before MQTT 5, any filter for a device stands for the one that it has. */
  remove(device: DeviceId, { text }: ErrorFilter): boolean {
    const grants = this.#byDevice.get(deviceKey(device)) ?? [];
    const at = grants.findIndex(({ filter }) => filter.text === text || this.#client.capabilities.version !== 5);
    if (at < 0) return false;
    for (const { filter } of grants.splice(at, 1)) this.#budget.giveBack(filter);
    if (grants.length === 0) this.#byDevice.delete(deviceKey(device));
    return true;
  }

  sessionClosed(): void {
    for (const grants of this.#byDevice.values()) for (const { filter } of grants) this.#budget.giveBack(filter);
    this.#byDevice.clear();
  }

  *grants(): Generator<Grant<ErrorFilter>> {
    for (const grants of this.#byDevice.values()) yield* grants;
  }

  covers(topic: PublishTopic): boolean {
    return this.#grantsFor(topic).length > 0;
  }

  report(topic: PublishTopic, packetId: number | undefined, { status, reason, detail }: Failure): void {
    const grants = this.#grantsFor(topic);
    const chosen = grants.at(-1);
    if (chosen === undefined) return;
    const correlationId = topic.correlationId ?? String(packetId ?? -1);
    const own = status >= 500 ? reason : `${reason}: ${detail}`;
    const message = this.#isHono2 ? (HONO_2_MESSAGES[reason] ?? own) : own;
    const timestamp = new Date().toISOString();
    const report = { code: status, message, reason, timestamp, 'correlation-id': correlationId };
    const name = errorTopic(chosen.filter, chosen.subscribedId, topic, correlationId, status);
    const packet = publish(this.#client.capabilities, {
      topic: name,
      payload: Buffer.from(JSON.stringify(report)),
      messageId: undefined,
      contentType: 'application/json',
      subscriptionIdentifiers: overlapOf(grants, name).subscriptionIdentifiers,
    });
    if (packet === undefined) return;
    this.#client.transport.write(packet);
    this.#observer.sent(this.#client, packet, topic);
  }

  /** Those for the client's own id, and last those for the message's device. */
  #grantsFor({ tenantId, deviceId }: PublishTopic): ErrorGrant[] {
    const { identity } = this.#client;
    const devices = [...(identity ? [identity] : []), { tenantId: identity?.tenantId ?? tenantId, deviceId }];
    return devices.flatMap((device) => this.#byDevice.get(deviceKey(device)) ?? []);
  }
}
