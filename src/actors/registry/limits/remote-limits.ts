// Both ends of the channel between a further registry actor and the first one.
import type { MessagePort } from 'node:worker_threads';
import { type Failure, isFailure } from '../../../hono/failure.ts';
import type { Meter } from '../../../hono/model.ts';
import type { AdmittedConnection } from '../../../mailboxes/registry.ts';
import { BatchChannel } from '../../../runtime/batch-channel.ts';
import type { Eventually } from '../../../util/eventually.ts';
import type { GivenLimits, LimitEvents, Limits, ShardLimits } from './limits.ts';

/** `shard` tells the caller's shards apart, also across their restarts. */
interface LimitsApi {
  open(tenantId: string, given: GivenLimits): Eventually<Meter | Failure>;
  admit(shard: number, connection: AdmittedConnection, counts: boolean): Eventually<Failure | undefined>;
  release(shard: number, connection: AdmittedConnection): void;
  restore(shard: number, connections: readonly AdmittedConnection[]): void;
  close(shard: number): void;
}

export interface LimitsListener extends LimitEvents {
  takenOver(shard: number, connectionId: number): void;
}

export class RemoteLimits implements Limits {
  readonly #channel = new BatchChannel<LimitsApi>('first registry');
  readonly #events: LimitEvents;
  readonly #shards = new Map<number, (connectionId: number) => void>();
  #meters = new WeakMap<GivenLimits, Eventually<Meter | Failure>>();
  #lastShard = 0;

  constructor(events: LimitEvents) {
    this.#events = events;
  }

  connect(port: MessagePort): void {
    const takenOver = (shard: number, connectionId: number): void => this.#shards.get(shard)?.(connectionId);
    this.#channel.open(port, { ...this.#events, takenOver } satisfies LimitsListener);
    this.#meters = new WeakMap();
  }

  /** Asks once for each answer of the registry. */
  open(tenantId: string, given: GivenLimits): Eventually<Meter | Failure> {
    const meters = this.#meters;
    return meters.getOrInsertComputed(given, async () => {
      const meter = await this.#channel.call('open', tenantId, { limits: given.limits, expiresAt: given.expiresAt });
      if (isFailure(meter)) meters.delete(given);
      else meters.set(given, meter);
      return meter;
    });
  }

  addShard(onTakenOver: (connectionId: number) => void): ShardLimits {
    const channel = this.#channel;
    const shard = ++this.#lastShard;
    this.#shards.set(shard, onTakenOver);
    return {
      admit: (connection, counts) => channel.call('admit', shard, connection, counts && this.#shards.has(shard)),
      release: (connection) => channel.tell('release', shard, connection),
      restore: (connections) => channel.tell('restore', shard, connections),
      close: () => {
        this.#shards.delete(shard);
        channel.tell('close', shard);
      },
    };
  }

  usage(): [] {
    return [];
  }

  close(): void {
    this.#channel.close();
  }
}

/** Lets the `RemoteLimits` at the other end of `port` use `limits`. Its connections are released when it goes. */
export function serveLimits(limits: Limits, port: MessagePort, onClosed: () => void): BatchChannel<LimitsListener> {
  const channel = new BatchChannel<LimitsListener>('registry');
  const shards = new Map<number, ShardLimits>();
  const shardOf = (shard: number): ShardLimits =>
    shards.getOrInsertComputed(shard, () => limits.addShard((id) => channel.tell('takenOver', shard, id)));
  const api: LimitsApi = {
    open: (tenantId, given) => limits.open(tenantId, given),
    admit: (shard, connection, counts) => shardOf(shard).admit(connection, counts),
    release: (shard, connection) => shards.get(shard)?.release(connection),
    restore: (shard, connections) => shardOf(shard).restore(connections),
    close(shard) {
      shards.get(shard)?.close();
      shards.delete(shard);
    },
  };
  channel.open(port, api, () => {
    for (const shard of shards.values()) shard.close();
    onClosed();
  });
  return channel;
}
