// An instance's own address, to which a Command Router or another instance sends the commands that it has routed.

import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import type { Span } from '../../../tracing/span.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import { Shares } from '../../../util/shares.ts';
import { type Command, readCommand } from '../command.ts';
import { CommandLink, type LinkContext, type MessageHandler } from '../command-link.ts';
import { type CommandQueues, type CommandTarget, NOT_SUBSCRIBED } from '../command-queues.ts';
import type { SubscriptionIndex } from '../subscription-index.ts';

const MAX_COMMANDS = 4096;
/** A larger command counts as several. */
const BYTES_PER_COMMAND = 16 * 1024;
const SHARE_USED_UP = failure('network-unavailable', 'too many commands of the tenant are in progress');

export interface Recipients {
  readonly subscriptions: SubscriptionIndex;
  readonly queues: CommandQueues;
}

export function instanceAddress(instanceId: string): string {
  return `command_internal/${instanceId}`;
}

/** All tenants share this link. It has more credit than they may hold, so one's slow devices stall no other's. */
export function openInstanceLink(links: LinkContext, instanceId: string, recipients: Recipients): CommandLink {
  const shares = new Shares(MAX_COMMANDS);
  const handle: MessageHandler = (message, bytes, _address, span) => {
    const command = readCommand(message, undefined);
    if (isFailure(command)) return command;
    const { tenantId } = command;
    const weight = Math.min(MAX_COMMANDS / 4, Math.ceil(bytes.length / BYTES_PER_COMMAND));
    if (!shares.take(tenantId, weight)) return SHARE_USED_UP;
    const via = message?.properties.via;
    return andThen(deliverVia(recipients, command, typeof via === 'string' ? via : undefined, span), (result) => {
      shares.giveBack(tenantId, weight);
      return result;
    });
  };
  return new CommandLink(links, instanceAddress(instanceId), handle, MAX_COMMANDS);
}

/** Delivers a command that was routed here. `via` names a gateway whose own subscription it is for. */
export function deliverVia(
  { subscriptions, queues }: Recipients,
  command: Command,
  via: string | undefined,
  span: Span | undefined,
): Eventually<Failure | undefined> {
  return queues.pass(command, span, () => subscriptionFor(subscriptions, command, via ?? command.deviceId));
}

export function subscriptionFor(
  subscriptions: SubscriptionIndex,
  { tenantId, deviceId }: Command,
  subscribedId: string,
): Eventually<CommandTarget> {
  return andThen(subscriptions.find({ tenantId, deviceId: subscribedId }), (entry) => {
    // Acting for a gateway gives no right to the commands of that gateway's devices.
    const isUsable = entry !== undefined && (entry.deviceId === deviceId || entry.gatewayId === undefined);
    return isUsable ? entry : NOT_SUBSCRIBED;
  });
}
