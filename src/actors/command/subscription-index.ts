import type { Failure } from '../../hono/failure.ts';
import { deviceKey } from '../../hono/identity.ts';
import type { DeviceId } from '../../hono/model.ts';
import type { CommandRecipient, Subscription } from '../../mailboxes/command.ts';
import type { Series } from '../../observability/metrics.ts';
import type { BatchChannel } from '../../runtime/batch-channel.ts';
import type { Span } from '../../tracing/span.ts';
import { andThen, type Eventually } from '../../util/eventually.ts';
import { SerialQueues } from '../../util/serial-queues.ts';
import type { HeldAssertion } from './registry-answers.ts';
import { type Ending, NO_ROUTING, type Routing } from './routing/routing.ts';

/** One life of a shard: after a restart it is another, whose subscription ids start over. */
export interface ShardSubscriptions {
  readonly channel: BatchChannel<CommandRecipient>;
  readonly entries: Map<number, IndexedSubscription>;
}

export interface IndexedSubscription extends Subscription, HeldAssertion {
  readonly shard: ShardSubscriptions;
  /** Its `deviceKey`. */
  readonly key: string;
  /** When it was last asked for, in epoch milliseconds; 0 if that is not known. */
  since: number;
  madeAt: number;
  /** The shard has been told to forget it, though a repetition of it may still be on its way here. */
  dismissed: boolean;
}

/** Who is subscribed on which shard. Each id has one holder: the newest subscription that could be routed. */
export class SubscriptionIndex {
  routing = NO_ROUTING;
  readonly #count: Series;
  readonly #onInstalled: (device: DeviceId) => void;
  readonly #holders = new Map<string, IndexedSubscription>();
  readonly #serial = new SerialQueues();

  constructor(count: Series, onInstalled: (device: DeviceId) => void) {
    this.#count = count;
    this.#onInstalled = onInstalled;
  }

  /** The routing before it hears of nothing more. */
  reroute(routing: Routing): void {
    this.routing = routing;
    for (const holder of this.holders()) routing.reopen(holder);
  }

  /** Waits for a subscription that is being made, as its first command may be quicker than its confirmation. */
  find(device: DeviceId): Eventually<IndexedSubscription | undefined> {
    const key = deviceKey(device);
    return andThen(this.#serial.finished(key), () => this.#holders.get(key));
  }

  /** Does not wait. */
  holderOf(device: DeviceId): IndexedSubscription | undefined {
    return this.#holders.get(deviceKey(device));
  }

  holders(): Iterable<IndexedSubscription> {
    return this.#holders.values();
  }

  subscribe(
    shard: ShardSubscriptions,
    subscription: Subscription,
    assertion: HeldAssertion,
    span?: Span,
    askedAt = Date.now(),
  ): Eventually<Failure | undefined> {
    const entry = Object.assign(enter(shard, subscription), assertion);
    // Not at its turn: by then the device may have left for another instance, whose subscription must be the newer.
    entry.since = askedAt;
    entry.madeAt ||= entry.since;
    return this.#serial.run(entry.key, async () => {
      if (entry.dismissed) return undefined;
      const refusal = await this.#open(entry, span);
      if (refusal === undefined && !entry.dismissed) this.#install(entry);
      else this.routing.close(entry, this.#holders.get(entry.key) ? 'replaced' : 'refused');
      return refusal;
    });
  }

  restore(shard: ShardSubscriptions, subscription: Subscription): void {
    const entry = enter(shard, subscription);
    void this.#serial.run(entry.key, () => {
      const holder = this.#holders.get(entry.key);
      if (holder === undefined) {
        this.routing.reopen(entry);
        this.#install(entry);
      } else if (holder !== entry) dismiss(entry);
    });
  }

  unsubscribe(shard: ShardSubscriptions, id: number, ending: Ending, span?: Span): void {
    const entry = shard.entries.get(id);
    if (entry === undefined) return;
    shard.entries.delete(id);
    void this.#serial.run(entry.key, () => {
      if (this.#holders.get(entry.key) === entry) this.#remove(entry, ending, span);
    });
  }

  /** Gives an id up to the subscription that another instance made at `since`. False if ours is the newer one. */
  yieldTo(device: DeviceId, since: number): boolean {
    const holder = this.holderOf(device);
    if (holder === undefined) return true;
    if (holder.since >= since) return false;
    this.#remove(holder, 'replaced');
    dismiss(holder);
    return true;
  }

  /** Resolves when the changes asked for so far have reached the routing. */
  settled(): Promise<void> {
    return this.#serial.allFinished();
  }

  async #open(entry: IndexedSubscription, span: Span | undefined): Promise<Failure | undefined> {
    const { routing } = this;
    const refusal = await routing.open(entry, span);
    return routing === this.routing ? refusal : this.#open(entry, span);
  }

  #install(entry: IndexedSubscription): void {
    const older = this.#holders.get(entry.key);
    if (older !== undefined) {
      this.#remove(older, 'replaced');
      if (older !== entry) dismiss(older);
    }
    this.#holders.set(entry.key, entry);
    this.#count.add(1);
    this.#onInstalled(entry);
  }

  #remove(holder: IndexedSubscription, ending: Ending, span?: Span): void {
    this.#holders.delete(holder.key);
    this.#count.add(-1);
    this.routing.close(holder, ending, span);
  }
}

function enter(shard: ShardSubscriptions, { id, tenantId, deviceId, gatewayId }: Subscription): IndexedSubscription {
  const entry = shard.entries.get(id) ?? {
    id,
    tenantId,
    deviceId,
    gatewayId,
    shard,
    key: deviceKey({ tenantId, deviceId }),
    since: 0,
    madeAt: 0,
    dismissed: false,
    expiresAt: 0,
    mark: 0,
    registration: undefined,
  };
  shard.entries.set(id, entry);
  return entry;
}

function dismiss(entry: IndexedSubscription): void {
  const { shard, id } = entry;
  entry.dismissed = true;
  void shard.channel.call('superseded', id).then(() => shard.entries.delete(id));
}
