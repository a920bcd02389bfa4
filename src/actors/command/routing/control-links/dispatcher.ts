import { setImmediate as afterPendingInput } from 'node:timers/promises';
import { encodeWithLayout, type ReceivedMessage, withoutHeader } from '../../../../amqp/message.ts';
import type { SendFailure } from '../../../../amqp/outcome.ts';
import type { SendQueues } from '../../../../amqp/send-queues.ts';
import { type Failure, failure, isFailure } from '../../../../hono/failure.ts';
import type { Assertion, DeviceRef } from '../../../../hono/model.ts';
import type { RegistryClient } from '../../../../mailboxes/registry-client.ts';
import { type Command, readCommand, undeliverable } from '../../command.ts';
import { type CommandDelivery, type CommandTarget, NOT_SUBSCRIBED } from '../../delivery.ts';
import type { RetryQueue } from '../../retry-queue.ts';
import type { IndexedSubscription, SubscriptionIndex } from '../../subscription-index.ts';
import { chooseClient, type LastGatewayStore } from './last-gateways.ts';
import type { Takeovers } from './takeovers.ts';
import type { TtdNotification } from './ttd-notifications.ts';

export interface DispatcherParts {
  readonly subscriptions: SubscriptionIndex;
  readonly delivery: CommandDelivery;
  readonly registry: RegistryClient;
  readonly lastGateways: LastGatewayStore;
  readonly notifications: RetryQueue<TtdNotification>;
}

/** Decides where each message that arrives on a command or control link goes. */
export class ControlLinkDispatcher {
  readonly #parts: DispatcherParts;
  readonly #sendQueues: SendQueues;
  readonly #takeovers: Takeovers;

  constructor(parts: DispatcherParts, sendQueues: SendQueues, takeovers: Takeovers) {
    this.#parts = parts;
    this.#sendQueues = sendQueues;
    this.#takeovers = takeovers;
  }

  /** For a message on `command/T`. */
  async fromApplication(
    tenantId: string,
    message: ReceivedMessage | undefined,
    bytes: Uint8Array,
  ): Promise<SendFailure | undefined> {
    const command = readCommand(message, tenantId);
    if (isFailure(command)) return command;
    // Asked before the command's turn, so that a burst for an unknown device shares one lookup.
    const assertion = this.#parts.registry.assertion({ tenantId, deviceId: command.deviceId, gatewayId: undefined });
    return this.#parts.delivery.deliver(command, async (): Promise<CommandTarget> => {
      const clientId = await this.#chooseClient(command, await assertion);
      if (isFailure(clientId)) return undeliverable(clientId);
      const entry = await this.#findSubscription(command, clientId);
      return entry ?? { outcome: this.#forward(controlAddress(tenantId, clientId), message, bytes) };
    });
  }

  /** For a message on `control/T/<client>`, which is never passed on again. */
  async fromPeer(
    tenantId: string,
    clientId: string,
    message: ReceivedMessage | undefined,
  ): Promise<Failure | undefined> {
    const { subscriptions, notifications, delivery } = this.#parts;
    const takeover = this.#takeovers.receive(controlAddress(tenantId, clientId), message, async (deviceId, since) => {
      const device = { tenantId, deviceId };
      // What is still unsent here would arrive after the other instance's -1.
      if (subscriptions.yieldTo(device, since)) await notifications.cancel(device);
    });
    if (takeover !== undefined) return takeover.then(() => undefined);
    const command = readCommand(message, tenantId);
    if (isFailure(command)) return command;
    return delivery.deliver(command, async () => (await this.#findSubscription(command, clientId)) ?? NOT_SUBSCRIBED);
  }

  async #chooseClient({ tenantId, deviceId }: Command, assertion: Assertion | Failure): Promise<string | Failure> {
    if (isFailure(assertion)) return assertion;
    if (assertion.via.length === 0) return deviceId;
    // A last gateway that a shard reported before this command came may still be waiting in its port.
    await afterPendingInput();
    const last = await this.#parts.lastGateways.find({ tenantId, deviceId });
    if (isFailure(last)) return last;
    return (
      chooseClient(deviceId, assertion.via, last) ??
      failure('not-subscribed', 'no gateway is known to serve the device')
    );
  }

  /** The client's subscription for this very device, or else its own. */
  async #findSubscription({ tenantId, deviceId }: Command, clientId: string): Promise<IndexedSubscription | undefined> {
    for (const subscribedId of new Set([deviceId, clientId])) {
      const entry = await this.#parts.subscriptions.find({ tenantId, deviceId: subscribedId });
      if (entry !== undefined && clientOf(entry) === clientId) return entry;
    }
    return undefined;
  }

  async #forward(
    address: string,
    message: ReceivedMessage | undefined,
    bytes: Uint8Array,
  ): Promise<SendFailure | undefined> {
    // A broker may keep the copy for long, so it must be as durable as the original and expire like it.
    const header = encodeWithLayout({ durable: message?.durable, ttlMs: message?.ttlMs });
    const copy = Buffer.concat([header.bytes.subarray(0, header.propertiesStart), withoutHeader(bytes)]);
    const result = await this.#sendQueues.send(address, copy);
    return result && undeliverable(result);
  }
}

/** The device or gateway whose connection has the subscription. */
export function clientOf({ deviceId, gatewayId }: DeviceRef): string {
  return gatewayId ?? deviceId;
}

export function controlAddress(tenantId: string, clientId: string): string {
  return `control/${tenantId}/${clientId}`;
}
