import { type Failure, isClientError } from '../../hono/failure.ts';
import type { Logger } from '../../observability/log.ts';
import { type DeviceId, keyOf } from './serial-queues.ts';

const MAX_DEVICES = 262_144;
/** When there is no room, only tenants with more devices waiting than this lose any. */
const FAIR_SHARE = 1024;
const MIN_PAUSE_MS = 100;
const MAX_PAUSE_MS = 1000;

export interface ErrandOptions<Item> {
  /** For the log, such as "ttd notification". */
  readonly name: string;
  /** How many items may wait for one device. The oldest give way, as the newest says how things stand. */
  readonly perDevice: number;
  /** Calls of `perform` at a time for one tenant. */
  readonly concurrency: number;
  readonly batchSize: number;
  /** The items are of one tenant and of different devices. A failure is retried unless it is a client error. */
  perform(items: readonly [Item, ...Item[]]): Promise<Failure | undefined>;
}

/** One device's items. */
interface Line<Item> {
  readonly key: string;
  readonly waiting: Item[];
  current: Item | undefined;
  performed: Promise<void> | undefined;
  emptied: PromiseWithResolvers<void> | undefined;
}

/** One tenant's devices, so that a tenant without credit holds up no other. */
interface Lane<Item> {
  readonly tenantId: string;
  readonly due: Set<Line<Item>>;
  running: number;
  /** Above 0 while attempts fail, and then only one is made at a time. */
  pauseMs: number;
  timer: NodeJS.Timeout | undefined;
}

/** Things to tell a peer about devices: in order for each device, and again and again until the peer has heard. */
export class Errands<Item extends DeviceId> {
  readonly #options: ErrandOptions<Item>;
  readonly #log: Logger;
  readonly #lines = new Map<string, Line<Item>>();
  readonly #lanes = new Map<string, Lane<Item>>();
  #overflowing = false;
  #stopped = false;

  constructor(options: ErrandOptions<Item>, log: Logger) {
    this.#options = options;
    this.#log = log;
  }

  /** Devices that have something waiting or under way. */
  get depth(): number {
    return this.#lines.size;
  }

  add(item: Item): void {
    const key = keyOf(item);
    const lane = this.#lanes.get(item.tenantId) ?? newLane(item.tenantId);
    this.#lanes.set(item.tenantId, lane);
    if (!this.#lines.has(key)) this.#makeRoom(lane);
    const line = this.#lines.get(key) ?? newLine(key);
    this.#lines.set(key, line);
    if (line.waiting.push(item) > this.#options.perDevice) line.waiting.shift();
    if (line.current === undefined) lane.due.add(line);
    this.#pump(lane);
  }

  /** The last item added for the device, until the peer has heard it. */
  latest(device: DeviceId): Item | undefined {
    const line = this.#lines.get(keyOf(device));
    return line?.waiting.at(-1) ?? line?.current;
  }

  /** Drops the items added so far, and resolves when none of them can still reach the peer. */
  async cancel(device: DeviceId): Promise<void> {
    const line = this.#lines.get(keyOf(device));
    if (line === undefined) return;
    // Taking a copy of the current item keeps it from being retried.
    line.current &&= { ...line.current };
    line.waiting.length = 0;
    this.#lanes.get(device.tenantId)?.due.delete(line);
    if (line.current === undefined) this.#forget(line);
    await line.performed;
  }

  /** Resolves when nothing is left for the device. */
  async done(device: DeviceId): Promise<void> {
    await whenEmptied(this.#lines.get(keyOf(device)));
  }

  async allDone(): Promise<void> {
    await Promise.all(this.#lines.values().map(whenEmptied));
  }

  stop(): void {
    this.#stopped = true;
    for (const { timer } of this.#lanes.values()) clearTimeout(timer);
    if (this.depth > 0) this.#log.warn({ devices: this.depth }, `stopped with ${this.#options.name}s unsent`);
  }

  #makeRoom(lane: Lane<Item>): void {
    if (this.#lines.size < MAX_DEVICES / 2) this.#overflowing = false;
    if (this.#lines.size < MAX_DEVICES || lane.due.size <= FAIR_SHARE) return;
    if (!this.#overflowing) this.#log.warn({ tenant: lane.tenantId }, `dropping the oldest ${this.#options.name}s`);
    this.#overflowing = true;
    const oldest = lane.due.values().next().value as Line<Item>;
    lane.due.delete(oldest);
    this.#forget(oldest);
  }

  #pump(lane: Lane<Item>): void {
    if (this.#stopped || lane.timer !== undefined) return;
    const { concurrency, batchSize } = this.#options;
    while (lane.due.size > 0 && lane.running < (lane.pauseMs > 0 ? 1 : concurrency)) {
      const lines = lane.due.values().take(batchSize).toArray();
      for (const line of lines) {
        lane.due.delete(line);
        line.current = line.waiting.shift();
      }
      const performed = this.#perform(lane, lines);
      for (const line of lines) line.performed = performed;
    }
    if (lane.running === 0) this.#lanes.delete(lane.tenantId);
  }

  async #perform(lane: Lane<Item>, lines: Line<Item>[]): Promise<void> {
    const { name, perDevice, perform } = this.#options;
    const items = lines.map(({ current }) => current) as [Item, ...Item[]];
    lane.running++;
    const result = await perform(items);
    lane.running--;
    const retry = result !== undefined && !isClientError(result);
    if (result) this.#log.debug({ tenant: lane.tenantId, reason: result.reason, retry }, `${name}: ${result.detail}`);
    lines.forEach((line, index) => {
      const item = items[index] as Item;
      if (retry && line.current === item && line.waiting.length < perDevice) line.waiting.unshift(item);
      line.current = undefined;
      if (line.waiting.length > 0) lane.due.add(line);
      else this.#forget(line);
    });
    if (retry) this.#pause(lane);
    else lane.pauseMs = 0;
    this.#pump(lane);
  }

  #pause(lane: Lane<Item>): void {
    if (this.#stopped || lane.timer !== undefined) return;
    lane.pauseMs = Math.min(MAX_PAUSE_MS, Math.max(MIN_PAUSE_MS, 2 * lane.pauseMs));
    lane.timer = setTimeout(() => {
      lane.timer = undefined;
      this.#pump(lane);
    }, lane.pauseMs);
  }

  #forget(line: Line<Item>): void {
    this.#lines.delete(line.key);
    line.emptied?.resolve();
  }
}

function newLane<Item>(tenantId: string): Lane<Item> {
  return { tenantId, due: new Set(), running: 0, pauseMs: 0, timer: undefined };
}

function newLine<Item>(key: string): Line<Item> {
  return { key, waiting: [], current: undefined, performed: undefined, emptied: undefined };
}

function whenEmptied(line: Line<unknown> | undefined): Promise<void> | undefined {
  if (line !== undefined) line.emptied ??= Promise.withResolvers();
  return line?.emptied?.promise;
}
