// Both ends of the channel between a further registry actor and the first one.
import type { MessagePort } from 'node:worker_threads';
import { type Failure, isFailure } from '../../../hono/failure.ts';
import type { Meter } from '../../../hono/model.ts';
import type { AdmittedConnection } from '../../../mailboxes/registry.ts';
import { BatchChannel } from '../../../runtime/batch-channel.ts';
import type { Eventually } from '../../../util/eventually.ts';
import type { Dismiss, GivenLimits, LimitEvents, Limits, ShardLimits } from './limits.ts';

/** `shard` tells the caller's shards apart, also across their restarts. */
interface LimitsApi {
  open(tenantId: string, given: GivenLimits): Eventually<Meter | Failure>;
  admit(shard: number, connection: AdmittedConnection, counts: boolean): Eventually<Failure | undefined>;
  release(shard: number, connection: AdmittedConnection, isLeaving?: boolean): void;
  restore(shard: number, connections: readonly AdmittedConnection[]): void;
  close(shard: number): void;
}

export interface LimitsListener extends LimitEvents {
  dismiss(shard: number, connectionId: number, cause: Failure): Promise<unknown> | undefined;
}

export class RemoteLimits implements Limits {
  readonly #channel = new BatchChannel<LimitsApi>('first registry');
  readonly #events: LimitEvents;
  readonly #shards = new Map<number, Dismiss>();
  #meters = new WeakMap<GivenLimits, Eventually<Meter | Failure>>();
  #lastShard = 0;

  constructor(events: LimitEvents) {
    this.#events = events;
  }

  connect(port: MessagePort): void {
    const dismiss: LimitsListener['dismiss'] = (shard, id, cause) => this.#shards.get(shard)?.(id, cause);
    this.#channel.open(port, { ...this.#events, dismiss } satisfies LimitsListener);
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

  addShard(dismiss: Dismiss): ShardLimits {
    const channel = this.#channel;
    const shard = ++this.#lastShard;
    this.#shards.set(shard, dismiss);
    return {
      admit: (connection, counts) => channel.call('admit', shard, connection, counts && this.#shards.has(shard)),
      release: (connection, isLeaving) => channel.tell('release', shard, connection, isLeaving),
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
    shards.getOrInsertComputed(shard, () => limits.addShard((id, cause) => channel.call('dismiss', shard, id, cause)));
  const api: LimitsApi = {
    open: (tenantId, given) => limits.open(tenantId, given),
    admit: (shard, connection, counts) => shardOf(shard).admit(connection, counts),
    release: (shard, connection, isLeaving) => shards.get(shard)?.release(connection, isLeaving),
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
