import { setImmediate as afterPendingInput } from 'node:timers/promises';
import { readAddressee, readCommand } from '../../../../amqp/command-message.ts';
import { type Failure, failure, isFailure, isOutage } from '../../../../hono/failure.ts';
import type { DeviceId } from '../../../../hono/model.ts';
import { fitsAddress } from '../../../../hono/request-id.ts';
import type { Span } from '../../../../tracing/span.ts';
import { undeliverable } from '../../command.ts';
import { NOT_SUBSCRIBED } from '../../command-queues.ts';
import type { MessageHandler } from '../../link-context.ts';
import type { RegistryAnswers } from '../../registry-answers.ts';
import type { Forwarder } from '../forwarder.ts';
import { instanceAddress, type Recipients, subscriptionFor } from '../instance-link.ts';
import type { LastGateways } from '../last-gateways.ts';
import type { InstanceEntries, InstanceEntry } from './instance-entries.ts';

const FOREIGN_TENANT = failure('foreign-tenant', 'the command is addressed to another tenant');

export interface DispatcherParts extends Recipients {
  readonly instanceId: string;
  readonly registry: RegistryAnswers;
  readonly entries: InstanceEntries;
  readonly lastGateways: LastGateways;
}

/** Handles each message on `command/T`: delivers it here, or passes it on to the instance that has its device. */
export function dispatchByEntry(parts: DispatcherParts, forwarder: Forwarder): MessageHandler {
  const { instanceId, subscriptions, queues } = parts;
  return (attempt) => {
    const { message, address, span } = attempt;
    const device = readAddressee(message);
    if (isFailure(device)) return device;
    if (address !== `command/${device.tenantId}`) return FOREIGN_TENANT;
    const command = readCommand(message, device.tenantId);
    // Asked before the command's turn, so that a device's commands do not wait for each other's lookups.
    const located = locate(parts, device, span);
    // As in Hono, a command for a device that is offline is released even if it is invalid.
    if (isFailure(command)) return located.then((entry) => (isFailure(entry) ? entry : command));
    return queues.pass(command, attempt, async () => {
      const entry = await located;
      if (isFailure(entry)) return entry;
      if (entry.instanceId === instanceId) return subscriptionFor(subscriptions, command, entry.subscribedId);
      const via = entry.subscribedId === command.deviceId ? undefined : entry.subscribedId;
      // An application's own `via` is dropped, as the other instance would deliver to whoever it names.
      const changes = via === message?.properties.via ? undefined : { via };
      return { outcome: forwarder.forward(instanceAddress(entry.instanceId), attempt, changes) };
    });
  };
}

/** Any failure releases the command. */
async function locate(parts: DispatcherParts, device: DeviceId, span?: Span): Promise<InstanceEntry | Failure> {
  const { registry, subscriptions, lastGateways, instanceId } = parts;
  const assertion = await registry.assertion(device, subscriptions.holderOf(device), span);
  if (!isFailure(assertion)) return findEntry(parts, device, assertion.registration?.via ?? []);
  if (!isOutage(assertion)) return undeliverable(assertion);
  // A subscription here can still get the command, since its shard checks the permission.
  const gatewayIds = [lastGateways.recentClient(device)].filter((id) => id !== device.deviceId);
  const entry = await findEntry(parts, device, gatewayIds);
  return !isFailure(entry) && entry.instanceId === instanceId ? entry : undeliverable(assertion);
}

async function findEntry(
  { entries, lastGateways }: DispatcherParts,
  device: DeviceId,
  gatewayIds: readonly string[],
): Promise<InstanceEntry | Failure> {
  if (gatewayIds.length > 1) {
    // A last gateway that a shard reported before this command came may still be waiting in its port.
    await afterPendingInput();
    await lastGateways.shared(device);
  }
  const entry = (await entries.find(device, gatewayIds)) ?? NOT_SUBSCRIBED;
  if (isFailure(entry)) return undeliverable(entry);
  if (entry.subscribedId !== device.deviceId && !gatewayIds.includes(entry.subscribedId)) {
    return failure('not-subscribed', 'the Device Connection service names a gateway that the device does not have');
  }
  if (!fitsAddress(entry.instanceId)) return failure('not-subscribed', 'the instance id cannot be part of an address');
  if (gatewayIds.length > 0) lastGateways.rememberClient(device, entry.subscribedId);
  return entry;
}
