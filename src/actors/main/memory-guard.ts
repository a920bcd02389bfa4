import { getHeapStatistics, type HeapInfo } from 'node:v8';
import { BYTES_PER_DEVICE, MEMORY_FULL, MIN_CONNECTION_LIMIT } from '../../config/memory.ts';
import type { Settings } from '../../config/settings.ts';
import type { Logger } from '../../observability/log.ts';
import { collectGarbage } from '../../runtime/garbage.ts';
import { NO_MEMORY_CEILING } from '../../runtime/shared-counters.ts';
import { monotonicNow } from '../../util/clock.ts';
import { within } from '../../util/within.ts';
import type { Supervisor } from './supervisor.ts';

/** A process that is full holds at least this part of its limit. The difference is lost between what it holds. */
const HELD_WHEN_FULL = 0.75;
/** A check interrupts every thread, so it is made less often while even a storm could not use up the room. */
const CHECK_INTERVAL_MS = { least: 100, most: 1000 };
const STORM_BYTES_PER_MS = 500e3;
const HEAP_WAIT_MS = 5000;
/** Garbage must not keep devices out, so it is collected before memory counts as short, and then now and again. */
const COLLECTION = { intervalMs: 10_000, waitMs: 2000 };

/**
 * Stops the number of connections from growing while memory is short. The process seldom gives freed memory back, but
 * uses it again. So memory is short only if the process is large and what it holds accounts for that.
 */
export class MemoryGuard {
  readonly #supervisor: Supervisor;
  readonly #settings: Settings;
  readonly #log: Logger;
  /** What the process took at its start, apart from the contents of its heaps. */
  #fixedBytes = process.memoryUsage.rss();
  #checkAt = 0;
  #heaps: readonly HeapInfo[] = [];
  #isAskingHeaps = false;
  #collectAt = 0;
  #isCollecting = false;

  constructor(supervisor: Supervisor, settings: Settings, log: Logger) {
    this.#supervisor = supervisor;
    this.#settings = settings;
    this.#log = log;
    void this.#askHeaps().then(() => {
      this.#fixedBytes -= contentsOf(this.#heaps);
    });
  }

  /** Call for each new socket. Nothing is measured while none comes. */
  check(): void {
    const now = monotonicNow();
    if (now < this.#checkAt) return;
    this.#checkAt = now + CHECK_INTERVAL_MS.least;
    this.#judge();
    void this.#askHeaps().then(() => {
      this.#judge();
      const safeMs = Math.min(CHECK_INTERVAL_MS.most, this.#roomBytes() / STORM_BYTES_PER_MS);
      this.#checkAt = Math.max(this.#checkAt, now + safeMs);
    });
  }

  /** Until the process or any heap is full. */
  #roomBytes(): number {
    return Math.min(
      MEMORY_FULL * this.#settings.runtime.memoryLimitBytes - process.memoryUsage.rss(),
      ...this.#heaps.map((heap) => MEMORY_FULL * heap.heap_size_limit - heap.used_heap_size),
    );
  }

  #judge(): void {
    const { memoryCeiling, totalConnections } = this.#supervisor.counters;
    const limitBytes = this.#settings.runtime.memoryLimitBytes;
    const residentBytes = process.memoryUsage.rss();
    const fullestHeap = Math.max(0, ...this.#heaps.map((heap) => heap.used_heap_size / heap.heap_size_limit));
    const isFull = residentBytes >= MEMORY_FULL * limitBytes && this.#heldBytes() >= HELD_WHEN_FULL * limitBytes;
    if (!isFull && fullestHeap < MEMORY_FULL) {
      Atomics.store(memoryCeiling, 0, NO_MEMORY_CEILING);
    } else if (monotonicNow() >= this.#collectAt) void this.#collect();
    else if (!this.#isCollecting && Atomics.load(memoryCeiling, 0) === NO_MEMORY_CEILING) {
      const connections = Math.max(MIN_CONNECTION_LIMIT, Atomics.load(totalConnections, 0));
      Atomics.store(memoryCeiling, 0, connections);
      this.#log.warn({ residentBytes, limitBytes, connections }, 'memory is short: no more connections');
    }
  }

  async #collect(): Promise<void> {
    this.#collectAt = monotonicNow() + COLLECTION.intervalMs;
    this.#isCollecting = true;
    const collected = Promise.all([collectGarbage(), ...this.#threads.map((actor) => actor.collectGarbage())]);
    await within(
      COLLECTION.waitMs,
      collected.then(() => this.#readHeaps()),
    );
    this.#isCollecting = false;
    this.#judge();
  }

  get #threads(): Supervisor['actors'] {
    return this.#settings.runtime.singleThread ? [] : this.#supervisor.actors;
  }

  /** An estimate, as OpenSSL's memory is in no heap. Handshakes do not count: they give way to devices. */
  #heldBytes(): number {
    const connections = Atomics.load(this.#supervisor.counters.totalConnections, 0);
    const ofTls = this.#settings.mqtt.secure ? connections * (BYTES_PER_DEVICE.tls - BYTES_PER_DEVICE.plain) : 0;
    return this.#fixedBytes + contentsOf(this.#heaps) + ofTls;
  }

  async #askHeaps(): Promise<void> {
    if (this.#isAskingHeaps) return;
    this.#isAskingHeaps = true;
    await this.#readHeaps();
    this.#isAskingHeaps = false;
  }

  async #readHeaps(): Promise<void> {
    // A thread that dies meanwhile never answers.
    const heaps = await within(HEAP_WAIT_MS, Promise.all(this.#threads.map((actor) => actor.heapStatistics())));
    if (heaps !== undefined) this.#heaps = [getHeapStatistics(), ...heaps.filter((heap) => heap !== undefined)];
  }
}

function contentsOf(heaps: readonly HeapInfo[]): number {
  return heaps.reduce((sum, heap) => sum + heap.used_heap_size + heap.external_memory, 0);
}
