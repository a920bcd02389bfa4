import { setTimeout as sleep } from 'node:timers/promises';
import { MessageChannel } from 'node:worker_threads';
import type { KeptFiles } from '../../config/kept-files.ts';
import type { Settings } from '../../config/settings.ts';
import { MAX_THREADS } from '../../config/threads.ts';
import type { Logger } from '../../observability/log.ts';
import type { ActorId } from '../../runtime/actor.ts';
import { createSharedCounters, forgetShard, type SharedCounters } from '../../runtime/shared-counters.ts';
import { replaceTicketKeys } from '../../runtime/ticket-keys.ts';
import { monotonicNow } from '../../util/clock.ts';
import { type ActorEvents, SupervisedActor } from './supervised-actor.ts';
import { actorsFor, channelsBetween, STOP_ORDER } from './topology.ts';

const FIRST_RESTART_DELAY_MS = 50;
const MAX_RESTART_DELAY_MS = 5000;
/** An actor that lived this long starts its back-off afresh. */
const HEALTHY_LIFE_MS = 3000;
const MIN_STOP_STEP_MS = 1000;

/** Starts the actors, wires them to each other, restarts any that crashes, and adds shards as devices come. */
export class Supervisor {
  readonly counters: SharedCounters;
  /** Called with each actor that has started or restarted, before it gets any socket. */
  readonly whenStarted = new Set<(actor: SupervisedActor) => void>();
  readonly #settings: Settings;
  readonly #log: Logger;
  readonly #create: (id: ActorId) => SupervisedActor;
  /** An added shard is listed once it serves, so that its start shows in no health check. */
  readonly #actors: SupervisedActor[];
  readonly #firstReady = Promise.withResolvers<void>();
  readonly #delays = new Map<SupervisedActor, number>();
  readonly #timers = new Map<SupervisedActor, NodeJS.Timeout>();
  /** Those that run and have their ports. */
  readonly #wired = new Set<SupervisedActor>();
  /** Those that run, whose ports may still be on their way. */
  readonly #joined = new Set<SupervisedActor>();
  #shardCount: number;
  /** Set while shards are being added, and for a while after one has failed to start. */
  #isAdding = false;
  #stopping = false;

  constructor(settings: Settings, files: KeptFiles, instanceId: string, log: Logger) {
    this.#settings = settings;
    this.#log = log;
    this.#shardCount = settings.runtime.shards;
    this.counters = createSharedCounters(this.#shardCount);
    const common = { settings, fileContents: files.contents, counters: this.counters, instanceId };
    const events: ActorEvents = {
      readyChanged: () => this.#publishReadiness(),
      keepFiles: (changed) => files.keep(changed),
      crashed: this.#crashed,
    };
    this.#create = (id) => new SupervisedActor({ ...common, id }, events);
    this.#actors = actorsFor(settings, this.#shardCount).map(this.#create);
  }

  get actors(): readonly SupervisedActor[] {
    return this.#actors;
  }

  /** Resolves when every peer has been connected for the first time. */
  get firstReady(): Promise<void> {
    return this.#firstReady.promise;
  }

  get ready(): boolean {
    return !this.#stopping && this.#needed.every((actor) => this.#serves(actor));
  }

  /** The shards that can take a connection. */
  get shards(): SupervisedActor[] {
    return this.actors.filter((actor) => actor.id.kind === 'shard' && actor.running && this.#wired.has(actor));
  }

  async start(): Promise<void> {
    const starts = await Promise.allSettled(this.actors.map((actor) => this.#start(actor)));
    for (const start of starts) if (start.status === 'rejected') throw start.reason;
  }

  /** A thread's garbage collection takes the longer the more connections it has. */
  addShardsIfFull(): void {
    const { connectionsPerShard, singleThread } = this.#settings.runtime;
    if (connectionsPerShard === 0 || singleThread || this.#isAdding || this.#stopping) return;
    const isFull = Atomics.load(this.counters.totalConnections, 0) >= this.#shardCount * connectionsPerShard;
    if (isFull && this.#shardCount < MAX_THREADS) void this.#addShards();
  }

  /** From now on readiness is down and nothing is restarted. */
  beginStop(): void {
    this.#stopping = true;
    for (const timer of this.#timers.values()) clearTimeout(timer);
  }

  async stop(): Promise<void> {
    this.beginStop();
    const { drainMs, startupTimeoutMs } = this.#settings.runtime;
    const deadline = monotonicNow() + drainMs + startupTimeoutMs;
    for (const kinds of STOP_ORDER) {
      const timeoutMs = Math.max(MIN_STOP_STEP_MS, deadline - monotonicNow());
      await Promise.all(this.actors.filter(({ id }) => kinds.includes(id.kind)).map((actor) => actor.stop(timeoutMs)));
    }
  }

  async #start(actor: SupervisedActor): Promise<void> {
    await actor.start();
    for (const listener of this.whenStarted) listener(actor);
    const handovers = [...this.#joined].flatMap((peer) =>
      channelsBetween(actor.id, peer.id, this.#settings.runtime).flatMap((channel) => {
        const { port1, port2 } = new MessageChannel();
        return [actor.connect(peer.id, channel, port1), peer.connect(actor.id, channel, port2)];
      }),
    );
    this.#joined.add(actor);
    await Promise.all(handovers);
    if (this.#joined.has(actor)) this.#wired.add(actor);
    this.#publishReadiness();
  }

  /** As many as at the start: the new ones get all new sockets, and one alone would leave the other cores idle. */
  async #addShards(): Promise<void> {
    this.#isAdding = true;
    const step = this.#settings.runtime.shards;
    const shards = Math.min(MAX_THREADS, (Math.floor(this.#shardCount / step) + 1) * step);
    this.#log.info({ shards }, 'adding shards');
    Atomics.store(this.counters.shards, 0, shards);
    const exists = ({ kind, index }: ActorId): boolean =>
      this.#actors.some(({ id }) => id.kind === kind && id.index === index);
    const missing = actorsFor(this.#settings, shards).filter((id) => !exists(id));
    await Promise.all(missing.map((id) => this.#addShard(this.#create(id))));
    if (this.#shardCount < shards) await sleep(MAX_RESTART_DELAY_MS, undefined, { ref: false });
    this.#isAdding = false;
  }

  async #addShard(shard: SupervisedActor): Promise<void> {
    try {
      await this.#start(shard);
    } catch (error) {
      this.#log.error({ shard: shard.name, err: error }, 'could not add a shard');
      return;
    }
    // Too late for the orderly stop, and it has no connections.
    if (this.#stopping) return shard.terminate();
    // It does not have the certificates that go with the tickets.
    replaceTicketKeys(this.counters.ticketKeys);
    this.#actors.splice(this.#shardCount++, 0, shard);
  }

  readonly #crashed = (actor: SupervisedActor, error: unknown): void => {
    this.#joined.delete(actor);
    this.#wired.delete(actor);
    if (actor.id.kind === 'shard') forgetShard(this.counters, actor.id.index);
    this.#publishReadiness();
    if (this.#stopping) return;
    const hadSettled = monotonicNow() - actor.startedAt >= HEALTHY_LIFE_MS;
    const previous = hadSettled ? 0 : (this.#delays.get(actor) ?? 0);
    const delayMs = Math.min(MAX_RESTART_DELAY_MS, Math.max(FIRST_RESTART_DELAY_MS, 2 * previous));
    this.#delays.set(actor, delayMs);
    this.#log.error({ crashed: actor.name, err: error, delayMs }, 'actor crashed; restarting it');
    const restart = (): void => {
      actor.restarts++;
      actor.startedAt = monotonicNow();
      this.#start(actor).catch((cause: unknown) => this.#crashed(actor, cause));
    };
    this.#timers.set(actor, setTimeout(restart, delayMs));
  };

  /** Devices can do without tracing. */
  get #needed(): SupervisedActor[] {
    return this.actors.filter(({ id }) => id.kind !== 'tracing');
  }

  #serves(actor: SupervisedActor): boolean {
    return actor.ready && this.#wired.has(actor);
  }

  #publishReadiness(): void {
    // One shard's crash is no reason for the others to refuse devices.
    const peersUp = this.#needed.every((actor) => actor.id.kind === 'shard' || this.#serves(actor));
    const { ready, readinessLostAt } = this.counters;
    if (!peersUp && Atomics.load(ready, 0) === 1) Atomics.store(readinessLostAt, 0, BigInt(monotonicNow()));
    Atomics.store(ready, 0, Number(peersUp));
    if (this.ready) this.#firstReady.resolve();
  }
}
