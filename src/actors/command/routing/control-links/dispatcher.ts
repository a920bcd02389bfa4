import { setImmediate as afterPendingInput } from 'node:timers/promises';
import { readCommand } from '../../../../amqp/command-message.ts';
import { tenantIn } from '../../../../hono/addresses.ts';
import { type Failure, failure, isFailure, isOutage } from '../../../../hono/failure.ts';
import type { Assertion, DeviceId, DeviceRef } from '../../../../hono/model.ts';
import { fitsAddress } from '../../../../hono/request-id.ts';
import { andThen, type Eventually } from '../../../../util/eventually.ts';
import { undeliverable } from '../../command.ts';
import { type CommandQueues, type CommandTarget, NOT_SUBSCRIBED } from '../../command-queues.ts';
import type { LinkOptions, MessageHandler } from '../../link-context.ts';
import type { RegistryAnswers } from '../../registry-answers.ts';
import type { RetryQueue } from '../../retry-queue.ts';
import type { IndexedSubscription, SubscriptionIndex } from '../../subscription-index.ts';
import type { Forwarder } from '../forwarder.ts';
import type { LastGateways } from '../last-gateways.ts';
import type { TtdNotification } from '../ttd-notifications.ts';
import type { Takeovers } from './takeovers.ts';

export interface DispatcherParts {
  readonly subscriptions: SubscriptionIndex;
  readonly queues: CommandQueues;
  readonly registry: RegistryAnswers;
  readonly lastGateways: LastGateways;
  readonly notifications: RetryQueue<TtdNotification>;
}

/** Decides where each message that arrives on a command or control link goes. */
export class ControlLinkDispatcher implements LinkOptions {
  readonly #parts: DispatcherParts;
  readonly #forwarder: Forwarder;
  readonly #takeovers: Takeovers;

  constructor(parts: DispatcherParts, forwarder: Forwarder, takeovers: Takeovers) {
    this.#parts = parts;
    this.#forwarder = forwarder;
    this.#takeovers = takeovers;
  }

  /** For a message on `command/T`. */
  readonly fromApplication: MessageHandler = (attempt) => {
    const { registry, subscriptions } = this.#parts;
    const { message, address, span } = attempt;
    const tenantId = tenantIn(address);
    const command = readCommand(message, tenantId);
    if (isFailure(command)) return command;
    // Asked before the command's turn, so that a burst for an unknown device shares one lookup.
    const assertion = registry.assertion(command, subscriptions.holderOf(command), span);
    const forward = (clientId: string): CommandTarget =>
      fitsAddress(clientId)
        ? { outcome: this.#forwarder.forward(controlAddress(tenantId, clientId), attempt) }
        : NOT_SUBSCRIBED;
    return this.#parts.queues.pass(command, attempt, () =>
      andThen(assertion, (answer) => this.#findTarget(command, answer, forward)),
    );
  };

  /** For a command on `control/T/<client>`, which is never passed on again. */
  readonly fromPeer: MessageHandler = (attempt) => {
    const { message, address } = attempt;
    const tenantId = tenantIn(address);
    const command = readCommand(message, tenantId);
    if (isFailure(command)) return command;
    const clientId = address.slice(controlAddress(tenantId, '').length);
    return this.#parts.queues.pass(command, attempt, () =>
      andThen(this.#findSubscription(command, clientId), (entry) => entry ?? NOT_SUBSCRIBED),
    );
  };

  readonly takeNotice: Required<LinkOptions>['takeNotice'] = (message, address) => {
    const { subscriptions, notifications } = this.#parts;
    const givenUp = this.#takeovers.claimsIn(message)?.map(([deviceId, since]) => {
      const device = { tenantId: tenantIn(address), deviceId };
      // What is still unsent here would arrive after the other instance's -1.
      return subscriptions.yieldTo(device, since) && notifications.cancel(device);
    });
    return givenUp && Promise.all(givenUp);
  };

  #findTarget(
    device: DeviceId,
    assertion: Assertion | Failure,
    forward: (clientId: string) => CommandTarget,
  ): Eventually<CommandTarget> {
    if (isFailure(assertion)) {
      return isOutage(assertion) ? this.#findWithoutRegistry(device, assertion) : undeliverable(assertion);
    }
    const via = assertion.registration?.via;
    return andThen(via?.length ? this.#chooseAmongGateways(device, via) : device.deviceId, (clientId) => {
      if (!isFailure(clientId))
        return andThen(this.#findSubscription(device, clientId), (entry) => entry ?? forward(clientId));
      return clientId.reason === 'registry-unavailable'
        ? this.#findWithoutRegistry(device, clientId)
        : undeliverable(clientId);
    });
  }

  async #chooseAmongGateways(device: DeviceId, via: readonly string[]): Promise<string | Failure> {
    // A last gateway that a shard reported before this command came may still be waiting in its port.
    await afterPendingInput();
    const last = await this.#parts.lastGateways.find(device);
    if (isFailure(last)) return last;
    const clientId = chooseClient(device.deviceId, via, last);
    if (clientId === undefined) return failure('not-subscribed', 'no gateway is known to serve the device');
    this.#parts.lastGateways.rememberClient(device, clientId);
    return clientId;
  }

  /** A subscription here can still get the command, since its shard checks the permission. */
  #findWithoutRegistry(device: DeviceId, outage: Failure): Eventually<CommandTarget> {
    const clientId = this.#parts.lastGateways.recentClient(device);
    return andThen(this.#findSubscription(device, clientId), (entry) => entry ?? undeliverable(outage));
  }

  /** The client's subscription for this very device, or else its own. */
  #findSubscription({ tenantId, deviceId }: DeviceId, clientId: string): Eventually<IndexedSubscription | undefined> {
    return andThen(this.#parts.subscriptions.find({ tenantId, deviceId }), (entry) => {
      if (entry !== undefined && clientOf(entry) === clientId) return entry;
      return deviceId === clientId ? undefined : this.#findSubscription({ tenantId, deviceId: clientId }, clientId);
    });
  }
}

/** The device or gateway whose connection has the subscription. */
export function clientOf({ deviceId, gatewayId }: DeviceRef): string {
  return gatewayId ?? deviceId;
}

export function controlAddress(tenantId: string, clientId: string): string {
  return ['control', tenantId, clientId].join('/');
}

/** The client that should get the commands of a device that has gateways, if one can be named. */
export function chooseClient(deviceId: string, via: readonly string[], last: string | undefined): string | undefined {
  if (last === undefined) return via.length === 1 ? via[0] : undefined;
  return last === deviceId || via.includes(last) ? last : undefined;
}
