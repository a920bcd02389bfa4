import { type Failure, isClientError } from '../../hono/failure.ts';
import { deviceKey } from '../../hono/identity.ts';
import type { DeviceId } from '../../hono/model.ts';
import type { Logger } from '../../observability/log.ts';
import type { Eventually } from '../../util/eventually.ts';
import { TransientMap } from '../../util/transient-map.ts';

const MAX_DEVICES = 262_144;
/** When there is no room, only tenants with more devices waiting than this lose any. */
const FAIR_SHARE = 1024;
const MIN_PAUSE_MS = 100;
const MAX_PAUSE_MS = 1000;

export interface RetryQueueOptions<Item> {
  /** For the log, such as "ttd notification". */
  readonly name: string;
  /** How many items may wait for one device. The oldest give way, as the newest says how things stand. */
  readonly perDevice: number;
  /** Calls of `perform` at a time for one tenant. */
  readonly concurrency: number;
  readonly batchSize: number;
  /** The items are of one tenant and of different devices. A failure is retried unless it is a client error. */
  perform(items: readonly [Item, ...Item[]]): Eventually<Failure | undefined>;
}

/** One device's items. */
interface DeviceItems<Item> {
  readonly key: string;
  readonly waiting: Item[];
  current: Item | undefined;
  performed: Promise<void> | undefined;
  emptied: PromiseWithResolvers<void> | undefined;
}

/** One tenant's devices, so that a tenant without credit holds up no other. */
interface TenantQueue<Item> {
  readonly tenantId: string;
  readonly due: Set<DeviceItems<Item>>;
  running: number;
  /** Above 0 while attempts fail, and then only one is made at a time. */
  pauseMs: number;
  timer: NodeJS.Timeout | undefined;
}

/** Things to tell a peer about devices: in order for each device, and again and again until the peer has heard. */
export class RetryQueue<Item extends DeviceId> {
  readonly #options: RetryQueueOptions<Item>;
  readonly #log: Logger;
  readonly #lines = new TransientMap<string, DeviceItems<Item>>();
  readonly #tenants = new TransientMap<string, TenantQueue<Item>>();
  #overflowing = false;
  #stopped = false;

  constructor(options: RetryQueueOptions<Item>, log: Logger) {
    this.#options = options;
    this.#log = log;
  }

  /** Devices that have something waiting or under way. */
  get depth(): number {
    return this.#lines.size;
  }

  add(item: Item): void {
    const key = deviceKey(item);
    const tenant = this.#tenants.getOrInsertComputed(item.tenantId, newTenantQueue<Item>);
    let queued = this.#lines.get(key);
    if (queued === undefined) {
      this.#makeRoom(tenant);
      queued = { key, waiting: [item], current: undefined, performed: undefined, emptied: undefined };
      this.#lines.set(key, queued);
    } else if (queued.waiting.push(item) > this.#options.perDevice) queued.waiting.shift();
    if (queued.current === undefined) tenant.due.add(queued);
    this.#pump(tenant);
  }

  /** The last item added for the device, until the peer has heard it. */
  latest(device: DeviceId): Item | undefined {
    const queued = this.#lines.get(deviceKey(device));
    return queued?.waiting.at(-1) ?? queued?.current;
  }

  /** Drops the items added so far, and resolves when none of them can still reach the peer. */
  async cancel(device: DeviceId): Promise<void> {
    const queued = this.#lines.get(deviceKey(device));
    if (queued === undefined) return;
    // Taking a copy of the current item keeps it from being retried.
    queued.current &&= { ...queued.current };
    queued.waiting.length = 0;
    this.#tenants.get(device.tenantId)?.due.delete(queued);
    if (queued.current === undefined) this.#forget(queued);
    await queued.performed;
  }

  /** Resolves when nothing is left for the device. */
  async done(device: DeviceId): Promise<void> {
    await whenEmptied(this.#lines.get(deviceKey(device)));
  }

  async allDone(): Promise<void> {
    await Promise.all(this.#lines.values().map(whenEmptied));
  }

  stop(): void {
    this.#stopped = true;
    for (const { timer } of this.#tenants.values()) clearTimeout(timer);
    if (this.depth > 0) this.#log.warn({ devices: this.depth }, `stopped with ${this.#options.name}s unsent`);
  }

  #makeRoom(tenant: TenantQueue<Item>): void {
    if (this.#lines.size < MAX_DEVICES / 2) this.#overflowing = false;
    if (this.#lines.size < MAX_DEVICES || tenant.due.size <= FAIR_SHARE) return;
    if (!this.#overflowing) this.#log.warn({ tenant: tenant.tenantId }, `dropping the oldest ${this.#options.name}s`);
    this.#overflowing = true;
    const oldest = tenant.due.values().next().value as DeviceItems<Item>;
    tenant.due.delete(oldest);
    this.#forget(oldest);
  }

  #pump(tenant: TenantQueue<Item>): void {
    if (this.#stopped || tenant.timer !== undefined) return;
    const { concurrency, batchSize } = this.#options;
    while (tenant.due.size > 0 && tenant.running < (tenant.pauseMs > 0 ? 1 : concurrency)) {
      const lines: DeviceItems<Item>[] = [];
      for (const queued of tenant.due) {
        tenant.due.delete(queued);
        queued.current = queued.waiting.shift();
        if (lines.push(queued) === batchSize) break;
      }
      const performed = this.#perform(tenant, lines);
      for (const queued of lines) queued.performed = performed;
    }
    if (tenant.running === 0) this.#tenants.delete(tenant.tenantId);
  }

  async #perform(tenant: TenantQueue<Item>, lines: DeviceItems<Item>[]): Promise<void> {
    const { name, perDevice, perform } = this.#options;
    const items = lines.map(({ current }) => current) as [Item, ...Item[]];
    tenant.running++;
    const result = await perform(items);
    tenant.running--;
    const retry = result !== undefined && !isClientError(result);
    if (result) this.#log.debug({ tenant: tenant.tenantId, reason: result.reason, retry }, `${name}: ${result.detail}`);
    lines.forEach((queued, index) => {
      const item = items[index] as Item;
      if (retry && queued.current === item && queued.waiting.length < perDevice) queued.waiting.unshift(item);
      queued.current = undefined;
      if (queued.waiting.length > 0) tenant.due.add(queued);
      else this.#forget(queued);
    });
    if (retry) this.#pause(tenant);
    else tenant.pauseMs = 0;
    this.#pump(tenant);
  }

  #pause(tenant: TenantQueue<Item>): void {
    if (this.#stopped || tenant.timer !== undefined) return;
    tenant.pauseMs = Math.min(MAX_PAUSE_MS, Math.max(MIN_PAUSE_MS, 2 * tenant.pauseMs));
    tenant.timer = setTimeout(() => {
      tenant.timer = undefined;
      this.#pump(tenant);
    }, tenant.pauseMs);
  }

  #forget(queued: DeviceItems<Item>): void {
    this.#lines.delete(queued.key);
    queued.emptied?.resolve();
  }
}

function newTenantQueue<Item>(tenantId: string): TenantQueue<Item> {
  return { tenantId, due: new Set(), running: 0, pauseMs: 0, timer: undefined };
}

function whenEmptied(queued: DeviceItems<unknown> | undefined): Promise<void> | undefined {
  if (queued !== undefined) queued.emptied ??= Promise.withResolvers();
  return queued?.emptied?.promise;
}
