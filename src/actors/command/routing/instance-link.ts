// An instance's own address, to which a Command Router or another instance sends the commands that it has routed.

import { type Command, readCommand } from '../../../amqp/command-message.ts';
import { type Failure, isFailure } from '../../../hono/failure.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import { CommandLink } from '../command-link.ts';
import { type CommandQueues, type CommandTarget, NOT_SUBSCRIBED } from '../command-queues.ts';
import type { Attempt, LinkContext, MessageHandler } from '../link-context.ts';
import { MAX_HOLD_MS } from '../pending-commands.ts';
import type { SubscriptionIndex } from '../subscription-index.ts';

/** All tenants share the link, so one's burst must not use up its credit. */
const EXTRA_CREDIT = 4096;

export interface Recipients {
  readonly subscriptions: SubscriptionIndex;
  readonly queues: CommandQueues;
}

export function instanceAddress(instanceId: string): string {
  return `command_internal/${instanceId}`;
}

export function openInstanceLink(
  links: LinkContext,
  instanceId: string,
  recipients: Recipients,
  holdMs = MAX_HOLD_MS,
): CommandLink {
  const handle: MessageHandler = (attempt) => {
    const command = readCommand(attempt.message, undefined);
    const via = attempt.message?.properties.via;
    if (isFailure(command)) return command;
    return deliverVia(recipients, command, typeof via === 'string' ? via : undefined, attempt);
  };
  return new CommandLink(links, instanceAddress(instanceId), handle, { extraCredit: EXTRA_CREDIT, holdMs });
}

/** Delivers a command that was routed here. `via` names a gateway whose own subscription it is for. */
export function deliverVia(
  { subscriptions, queues }: Recipients,
  command: Command,
  via: string | undefined,
  attempt: Pick<Attempt, 'pending' | 'span'>,
): Eventually<Failure | undefined> {
  return queues.pass(command, attempt, () => subscriptionFor(subscriptions, command, via ?? command.deviceId));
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
