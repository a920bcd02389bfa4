import type { Command } from '../../amqp/command-message.ts';
import { type Failure, failure, isFailure, type Reason } from '../../hono/failure.ts';
import { deviceKey } from '../../hono/identity.ts';
import { requestKey } from '../../mailboxes/command.ts';
import { BoundedMap } from '../../util/bounded-map.ts';
import { asBuffer } from '../../util/byte-writer.ts';
import { andThen, type Eventually } from '../../util/eventually.ts';
import { SerialQueues } from '../../util/serial-queues.ts';
import type { Attempt } from './link-context.ts';
import type { IndexedSubscription } from './subscription-index.ts';

export const NOT_SUBSCRIBED = failure('not-subscribed', 'nobody is subscribed to the commands of the device');
const LEAVE_DOUBT: ReadonlySet<Reason> = new Set(['command-ack-timeout', 'command-unconfirmed', 'actor-unavailable']);
const MAX_REQUESTS_IN_DOUBT = 65_536;

/** A command that has left this actor. It is wrapped so that the device's next command need not wait for it. */
interface Underway {
  readonly outcome: Promise<Failure | undefined>;
}

/** Where a command goes: to a subscription here, nowhere, or it has been sent to another instance. */
export type CommandTarget = IndexedSubscription | Failure | Underway;

/** Passes commands to the shards, each device's in the order of their arrival. */
export class CommandQueues {
  readonly #serial = new SerialQueues();
  /** By request key, the keys of the commands that a device may have without our knowing. */
  readonly #inDoubt = new BoundedMap<string, string>(MAX_REQUESTS_IN_DOUBT);

  /** Gives nothing if the command was delivered. */
  pass(
    command: Command,
    attempt: Pick<Attempt, 'pending' | 'span'>,
    findTarget: () => Eventually<CommandTarget>,
  ): Eventually<Failure | undefined> {
    const arrivedAt = performance.now();
    const step = this.#serial.run(deviceKey(command), () =>
      andThen(findTarget(), (target) =>
        'shard' in target ? { outcome: this.#handOver(command, target, arrivedAt, attempt) } : target,
      ),
    );
    return andThen(step, (result) => (isFailure(result) ? result : result.outcome));
  }

  /** Gives the key of the command with this request key, if that was in doubt. */
  endDoubt(request: string): string | undefined {
    const key = this.#inDoubt.get(request);
    if (key !== undefined) this.#inDoubt.delete(request);
    return key;
  }

  async #handOver(
    command: Command,
    { id, shard }: IndexedSubscription,
    arrivedAt: number,
    { pending, span }: Pick<Attempt, 'pending' | 'span'>,
  ): Promise<Failure | undefined> {
    if (pending.conclusion !== undefined) return pending.conclusion.result;
    const { deviceId, requestId, name, contentType } = command;
    const { key, arrival } = pending;
    const { expiresAt } = arrival;
    const payload = asBuffer(command.payload).toString('latin1');
    const request = requestId && requestKey(command, requestId);
    if (request) this.#inDoubt.set(request, key);
    const delivery = { subscriptionId: id, key, expiresAt, deviceId, requestId, name, contentType, payload, arrivedAt };
    const result = await shard.channel.call('deliver', delivery, span?.handle);
    pending.isInDoubt ||= result !== undefined && LEAVE_DOUBT.has(result.reason);
    if (request && (result === undefined || !pending.isInDoubt)) this.#inDoubt.delete(request);
    return result;
  }
}
