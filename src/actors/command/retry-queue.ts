import { type Failure, isClientError } from '../../hono/failure.ts';
import { deviceKey } from '../../hono/identity.ts';
import type { DeviceId } from '../../hono/model.ts';
import type { Logger } from '../../observability/log.ts';
import type { Eventually } from '../../util/eventually.ts';
import { Shares } from '../../util/shares.ts';
import { TransientMap } from '../../util/transient-map.ts';

/** One group can have half of them. */
const MAX_KEYS = 524_288;
const MIN_PAUSE_MS = 100;
const MAX_PAUSE_MS = 1000;

/** What the items of a queue are about. */
export interface Keys<Subject> {
  /** The items of one key keep their order. */
  keyOf(subject: Subject): string;
  /** A group is batched and paused together, and holds up no other. */
  groupOf(subject: Subject): string;
}

export const BY_DEVICE: Keys<DeviceId> = { keyOf: deviceKey, groupOf: ({ tenantId }) => tenantId };

export interface RetryQueueOptions<Item> {
  /** For the log, such as "ttd notification". */
  readonly name: string;
  /** How many items may wait for one key. The oldest give way, as the newest says how things stand. */
  readonly perKey?: number;
  /** Calls of `perform` at a time for one group. */
  readonly concurrency?: number;
  readonly batchSize?: number;
  /** The items are of one group and of different keys. A failure is retried unless it is a client error. */
  perform(items: readonly [Item, ...Item[]]): Eventually<Failure | undefined>;
}

/** One key's items. */
interface Line<Item> {
  readonly key: string;
  readonly group: Group<Item>;
  readonly waiting: Item[];
  current?: Item | undefined;
  performed?: Promise<void>;
  emptied?: PromiseWithResolvers<void>;
}

interface Group<Item> {
  readonly name: string;
  readonly due: Set<Line<Item>>;
  running: number;
  /** Above 0 while attempts fail, and then only one is made at a time. */
  pauseMs: number;
  timer?: NodeJS.Timeout | undefined;
  hasOverflowed?: true;
}

/** Things to tell a peer: in order for each key, and again and again until the peer has heard. */
export class RetryQueue<Item extends Subject, Subject = DeviceId> {
  readonly #keys: Keys<Subject>;
  readonly #options: Required<RetryQueueOptions<Item>>;
  readonly #log: Logger;
  readonly #lines = new TransientMap<string, Line<Item>>();
  readonly #groups = new TransientMap<string, Group<Item>>();
  readonly #room = new Shares(MAX_KEYS);
  #stopped = false;

  constructor(keys: Keys<Subject>, options: RetryQueueOptions<Item>, log: Logger) {
    this.#keys = keys;
    this.#options = { perKey: 1, concurrency: 1, batchSize: 1, ...options };
    this.#log = log;
  }

  /** Keys that have something waiting or under way. */
  get depth(): number {
    return this.#lines.size;
  }

  add(item: Item): void {
    const key = this.#keys.keyOf(item);
    const line = this.#lines.get(key) ?? this.#addLine(key, this.#keys.groupOf(item));
    if (line.waiting.push(item) > this.#options.perKey) line.waiting.shift();
    if (line.current === undefined) line.group.due.add(line);
    this.#pump(line.group);
  }

  /** The last item added, until the peer has heard it. */
  latest(subject: Subject): Item | undefined {
    const line = this.#lineOf(subject);
    return line?.waiting.at(-1) ?? line?.current;
  }

  /** Drops the items added so far, and resolves when none of them can still reach the peer. */
  async cancel(subject: Subject): Promise<void> {
    const line = this.#lineOf(subject);
    if (line === undefined) return;
    // Taking a copy of the current item keeps it from being retried.
    line.current &&= { ...line.current };
    line.waiting.length = 0;
    if (line.current === undefined) this.#forget(line);
    await line.performed;
  }

  /** Resolves when nothing is left of the subject. */
  async done(subject: Subject): Promise<void> {
    await whenEmptied(this.#lineOf(subject));
  }

  async allDone(): Promise<void> {
    await Promise.all(this.#lines.values().map(whenEmptied));
  }

  stop(): void {
    this.#stopped = true;
    for (const { timer } of this.#groups.values()) clearTimeout(timer);
    if (this.depth > 0) this.#log.warn({ devices: this.depth }, `stopped with ${this.#options.name}s unsent`);
  }

  #lineOf(subject: Subject): Line<Item> | undefined {
    return this.#lines.get(this.#keys.keyOf(subject));
  }

  #addLine(key: string, name: string): Line<Item> {
    const group = this.#groups.getOrInsertComputed(name, () => ({ name, due: new Set(), running: 0, pauseMs: 0 }));
    const [oldest] = this.#room.allows(name, 1) ? [] : group.due;
    if (oldest !== undefined) {
      if (!group.hasOverflowed) this.#log.warn({ tenant: name }, `dropping the oldest ${this.#options.name}s`);
      group.hasOverflowed = true;
      this.#forget(oldest);
    }
    const line = { key, group, waiting: [] };
    this.#lines.set(key, line);
    this.#room.add(name, 1);
    return line;
  }

  #pump(group: Group<Item>): void {
    if (this.#stopped || group.timer !== undefined) return;
    const { concurrency, batchSize } = this.#options;
    while (group.due.size > 0 && group.running < (group.pauseMs > 0 ? 1 : concurrency)) {
      const lines: Line<Item>[] = [];
      for (const line of group.due) {
        group.due.delete(line);
        line.current = line.waiting.shift();
        if (lines.push(line) === batchSize) break;
      }
      const performed = this.#perform(group, lines);
      for (const line of lines) line.performed = performed;
    }
    if (group.running === 0) this.#groups.delete(group.name);
  }

  async #perform(group: Group<Item>, lines: Line<Item>[]): Promise<void> {
    const { name, perKey, perform } = this.#options;
    const items = lines.map(({ current }) => current) as [Item, ...Item[]];
    group.running++;
    const result = await perform(items);
    group.running--;
    const retry = result !== undefined && !isClientError(result);
    if (result) this.#log.debug({ tenant: group.name, reason: result.reason, retry }, `${name}: ${result.detail}`);
    lines.forEach((line, index) => {
      const item = items[index] as Item;
      if (retry && line.current === item && line.waiting.length < perKey) line.waiting.unshift(item);
      line.current = undefined;
      if (line.waiting.length > 0) group.due.add(line);
      else this.#forget(line);
    });
    if (retry) this.#pause(group);
    else group.pauseMs = 0;
    this.#pump(group);
  }

  #pause(group: Group<Item>): void {
    if (this.#stopped || group.timer !== undefined) return;
    group.pauseMs = Math.min(MAX_PAUSE_MS, Math.max(MIN_PAUSE_MS, 2 * group.pauseMs));
    group.timer = setTimeout(() => {
      group.timer = undefined;
      this.#pump(group);
    }, group.pauseMs);
  }

  #forget(line: Line<Item>): void {
    this.#lines.delete(line.key);
    line.group.due.delete(line);
    this.#room.giveBack(line.group.name);
    line.emptied?.resolve();
  }
}

function whenEmptied(line: Line<unknown> | undefined): Promise<void> | undefined {
  if (line !== undefined) line.emptied ??= Promise.withResolvers();
  return line?.emptied?.promise;
}
