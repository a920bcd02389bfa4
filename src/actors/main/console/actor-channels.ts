import { MessageChannel } from 'node:worker_threads';
import { type Failure, isFailure } from '../../../hono/failure.ts';
import type {
  LiveTraceApi,
  LiveTraceListener,
  LiveTraceOrder,
  ShardConsoleApi,
  ShardTotals,
} from '../../../mailboxes/console.ts';
import type { SiteGateway } from '../../../mailboxes/site.ts';
import { BatchChannel } from '../../../runtime/batch-channel.ts';
import { within } from '../../../util/within.ts';
import type { SupervisedActor } from '../supervised-actor.ts';

const ANSWER_WAIT_MS = 5000;
/** A shard that is stuck, or is asked faster than it can answer, collects no more calls than this. */
const MAX_CALLS = 64;

export type ShardChannel = BatchChannel<ShardConsoleApi>;

export interface Answers<Answer> {
  /** By the channel, which is new after a restart. A shard that is down has no connections, and is left out. */
  readonly byShard: ReadonlyMap<ShardChannel, Answer>;
  /** False if a shard that runs has not answered. */
  readonly complete: boolean;
}

/** Main's channels to the actors that the console asks. */
export class ActorChannels {
  readonly #channels = new Map<SupervisedActor, ShardChannel>();
  /** To the first registry actor. */
  readonly registry = new BatchChannel<SiteGateway>('registry-0');

  /** Returns the channel of an actor that takes part in traces. */
  open(actor: SupervisedActor, listener: LiveTraceListener): BatchChannel<LiveTraceApi> | undefined {
    if (actor.id.kind === 'registry' && actor.id.index === 0) {
      const { port1, port2 } = new MessageChannel();
      this.registry.open(port1, {});
      void actor.serveConsole(port2);
    }
    if (actor.id.kind !== 'shard' && actor.id.kind !== 'command') return undefined;
    const { port1, port2 } = new MessageChannel();
    const channel: ShardChannel = new BatchChannel(actor.name);
    this.#channels.get(actor)?.close();
    this.#channels.set(actor, channel);
    channel.open(port1, listener, () => this.#channels.delete(actor));
    void actor.serveConsole(port2);
    return channel;
  }

  /** Waited for, so that nothing that a device does after the answer is missed. */
  async startTrace(order: LiveTraceOrder): Promise<void> {
    await within(ANSWER_WAIT_MS, Promise.all(this.#channels.values().map((actor) => actor.call('startTrace', order))));
  }

  stopTrace(id: string): void {
    for (const actor of this.#channels.values()) actor.tell('stopTrace', id);
  }

  askShards<Answer>(ask: (shard: ShardChannel) => Promise<Answer | Failure>): Promise<Answers<Answer>> {
    const shards = [...this.#channels].flatMap(([{ id }, channel]) => (id.kind === 'shard' ? [channel] : []));
    return this.#ask(shards, ask);
  }

  /** The command actor has some too: the commands that failed. */
  askTotals(): Promise<Answers<ShardTotals>> {
    return this.#ask([...this.#channels.values()], (actor) => actor.call('totals'));
  }

  async #ask<Answer>(
    shards: readonly ShardChannel[],
    ask: (shard: ShardChannel) => Promise<Answer | Failure>,
  ): Promise<Answers<Answer>> {
    const byShard = new Map<ShardChannel, Answer>();
    const hear = async (shard: ShardChannel): Promise<boolean> => {
      const answer = await ask(shard);
      if (isFailure(answer)) return answer.reason === 'actor-unavailable';
      byShard.set(shard, answer);
      return true;
    };
    const heard = await Promise.all(
      shards.map((shard) => shard.depth < MAX_CALLS && within(ANSWER_WAIT_MS, hear(shard))),
    );
    return { byShard, complete: heard.every(Boolean) };
  }

  close(): void {
    this.registry.close();
    for (const channel of this.#channels.values()) channel.close();
  }
}
