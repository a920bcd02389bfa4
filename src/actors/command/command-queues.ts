import { type Failure, failure, isFailure } from '../../hono/failure.ts';
import { deviceKey } from '../../hono/identity.ts';
import type { Span } from '../../tracing/span.ts';
import { asBuffer } from '../../util/byte-writer.ts';
import { andThen, type Eventually } from '../../util/eventually.ts';
import { SerialQueues } from '../../util/serial-queues.ts';
import type { Command } from './command.ts';
import type { IndexedSubscription } from './subscription-index.ts';

export const NOT_SUBSCRIBED = failure('not-subscribed', 'nobody is subscribed to the commands of the device');

/** A command that has left this actor. It is wrapped so that the device's next command need not wait for it. */
interface Underway {
  readonly outcome: Promise<Failure | undefined>;
}

/** Where a command goes: to a subscription here, nowhere, or it has been sent to another instance. */
export type CommandTarget = IndexedSubscription | Failure | Underway;

/** Passes commands to the shards, each device's in the order of their arrival. */
export class CommandQueues {
  readonly #serial = new SerialQueues();

  /** Gives nothing if the command was delivered. */
  pass(
    command: Command,
    span: Span | undefined,
    findTarget: () => Eventually<CommandTarget>,
  ): Eventually<Failure | undefined> {
    const arrivedAt = performance.now();
    const step = this.#serial.run(deviceKey(command), () =>
      andThen(findTarget(), (target) => ('shard' in target ? handOver(command, target, arrivedAt, span) : target)),
    );
    return andThen(step, (result) => (isFailure(result) ? result : result.outcome));
  }
}

function handOver(command: Command, { id, shard }: IndexedSubscription, arrivedAt: number, span?: Span): Underway {
  const { deviceId, requestId, name, contentType } = command;
  const payload = asBuffer(command.payload).toString('latin1');
  const delivery = { subscriptionId: id, deviceId, requestId, name, contentType, payload, arrivedAt };
  return { outcome: shard.channel.call('deliver', delivery, span?.handle) };
}
