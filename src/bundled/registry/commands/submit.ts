import { sql } from 'kysely';
import type { Recipient } from '../../../hono/request-id.ts';
import type { TraceContext } from '../../../hono/trace-context.ts';
import { noSuchTenant, quoted, RegistryError } from '../registry-error.ts';
import { chunksOf } from '../store/chunks.ts';
import { type Delivery, MAX_ATTEMPTS } from './delivery.ts';
import { loadRecords } from './locator.ts';
import { type Outlets, reviewAll } from './review.ts';
import { type CommandRow, IS_OPEN, type TenantCommands } from './tenant-commands.ts';

export const MAX_TTL_SECONDS = 30 * 86_400;
export const DEFAULT_TTL_SECONDS = 3600;
const MAX_QUEUED_PER_DEVICE = 50;
const MAX_DELIVERIES = 2_000_000;
/** Responses may take as much again. */
export const MAX_BYTES = 512 * 1024 * 1024;
/** How long a command that is for now or never may take to reach a device that is there. */
const NOW_MS = 30_000;

/** What an adapter needs of a command, besides its payload. */
export interface CommandData {
  readonly name: string;
  readonly contentType?: string | undefined;
  /** Undefined for a one-way command. */
  readonly response?: Recipient | undefined;
  readonly correlationId?: string | undefined;
  /** Only for a response over AMQP. */
  readonly replyTo?: string | undefined;
  readonly trace?: TraceContext | undefined;
}

export interface NewCommand {
  readonly devices: readonly string[];
  readonly data: CommandData;
  readonly payload: Uint8Array;
  /** In epoch milliseconds. */
  readonly expiresAt: number | 'now-or-never';
  readonly atMostOnce?: boolean | undefined;
  /** The same for each copy of the command. */
  readonly key?: string | undefined;
  /** If a command has the key already, this is that command. */
  readonly mayBeCopy?: boolean | undefined;
  /** But only if that one was stored at this time or later. */
  readonly copySince?: number | undefined;
  /** Its sender cannot be told of a refusal. So its device may be unknown, or have many commands already. */
  readonly isFromBroker?: boolean | undefined;
}

/** Stores the commands in this order. Gives the id of each, or why it was refused. */
export async function submit(
  commands: TenantCommands,
  given: readonly NewCommand[],
  outlets: Outlets,
): Promise<(string | RegistryError)[]> {
  const { store, tenant } = commands;
  if (!(await store.tenants.get(tenant))) {
    return given.map(() => noSuchTenant(tenant));
  }
  const keys = given.flatMap(({ key, mayBeCopy }) => (key !== undefined && mayBeCopy ? [[key, tenant]] : []));
  const earlier = await store.session.rowsOf('commands', ['key', 'tenant'], keys);
  const latestByKey = new Map(earlier.sort((a, b) => a.made_at - b.made_at).map((row) => [row.key, row]));
  const queued = await queuedCounts(
    commands,
    given.flatMap(({ devices, isFromBroker }) => (isFromBroker ? [] : devices)),
  );
  const deliveries: Delivery[] = [];
  const payloads: { tenant: string; command: string; payload: Uint8Array }[] = [];

  async function add(one: NewCommand): Promise<string | RegistryError> {
    const known = one.mayBeCopy && one.key !== undefined ? latestByKey.get(one.key) : undefined;
    if (known !== undefined && known.made_at >= (one.copySince ?? 0)) return known.id;
    const [devices, data] = [[...new Set(one.devices)], JSON.stringify(one.data)];
    const bytes = one.payload.length + Buffer.byteLength(data);
    const refusal =
      (one.isFromBroker ? undefined : refusalOfDevices(devices, queued, tenant)) ??
      (await makeRoom(commands, deliveries.length + devices.length, bytes, MAX_BYTES));
    if (refusal !== undefined) return refusal;
    const command = rowOf(commands, one, devices.length, data);
    commands.put(command);
    commands.addBytes(bytes);
    latestByKey.set(command.key, command);
    payloads.push({ tenant, command: command.id, payload: one.payload });
    for (const device of devices) {
      deliveries.push(deliveryOf(command, device));
      if (queued.has(device) && command.waits) queued.set(device, (queued.get(device) as number) + 1);
    }
    return command.id;
  }

  const results: (string | RegistryError)[] = [];
  // A broker's command that finds no room is given again, and a smaller one must not overtake it.
  let noRoom: RegistryError | undefined;
  for (const one of given) {
    const result = (one.isFromBroker ? noRoom : undefined) ?? (await add(one));
    if (one.isFromBroker && typeof result !== 'string') noRoom = result;
    results.push(result);
  }
  await store.session.insert('command_payloads', payloads);
  await reviewAll(commands, deliveries, outlets, true);
  return results;
}

/** The oldest results go before their time, so that a busy tenant is not locked out for days. */
export async function makeRoom(
  commands: TenantCommands,
  deliveries: number,
  bytes: number,
  maxBytes: number,
): Promise<RegistryError | undefined> {
  while (commands.deliveryCount + deliveries > MAX_DELIVERIES || commands.ledger.bytes + bytes > maxBytes) {
    if (await commands.forgetOldest(commands.now)) continue;
    const limits = `${MAX_DELIVERIES.toLocaleString('en')} commands or ${maxBytes / 2 ** 20} MiB`;
    return new RegistryError(429, `The tenant ${quoted(commands.tenant)} has reached its limit of ${limits}`);
  }
  return undefined;
}

/** Has each of the devices that is registered. */
async function queuedCounts(commands: TenantCommands, devices: readonly string[]): Promise<Map<string, number>> {
  const { store, tenant } = commands;
  const counts = new Map<string, number>();
  for (const chunk of chunksOf(new Set(devices))) {
    for (const id of (await loadRecords(store, tenant, chunk)).keys()) counts.set(id, 0);
    if (!commands.hasOpen) continue;
    const { rows } = await sql<{ device: string; count: number }>`
      SELECT given.value AS device, (
        SELECT count(*) FROM deliveries WHERE tenant = ${tenant} AND device = given.value AND ${IS_OPEN} AND attempts = 0
      ) AS count FROM ${store.session.listOf('given', chunk)}`.execute(store.db);
    for (const { device, count } of rows) if (counts.has(device)) counts.set(device, count);
  }
  return counts;
}

function refusalOfDevices(
  devices: readonly string[],
  queued: ReadonlyMap<string, number>,
  tenant: string,
): RegistryError | undefined {
  const unknown = devices.filter((device) => !queued.has(device));
  if (unknown.length > 0)
    return new RegistryError(404, `There is no device ${someOf(unknown)} in the tenant ${quoted(tenant)}`);
  const full = devices.filter((device) => (queued.get(device) as number) >= MAX_QUEUED_PER_DEVICE);
  if (full.length === 0) return undefined;
  return new RegistryError(429, `${MAX_QUEUED_PER_DEVICE} commands are queued already for the device ${someOf(full)}`);
}

function someOf(ids: readonly string[]): string {
  const named = ids.slice(0, 5);
  return named.map(quoted).join(', ') + (ids.length > named.length ? ` and ${ids.length - named.length} more` : '');
}

function rowOf(commands: TenantCommands, given: NewCommand, deviceCount: number, data: string): CommandRow {
  const { tenant, now } = commands;
  const { expiresAt, atMostOnce, key = null, payload } = given;
  const waits = expiresAt !== 'now-or-never';
  return {
    tenant,
    id: commands.nextId(),
    key,
    made_at: now,
    expires_at: waits ? Math.min(expiresAt, now + MAX_TTL_SECONDS * 1000) : now + NOW_MS,
    ended_at: 0,
    waits: Number(waits),
    max_attempts: atMostOnce || !waits ? 1 : MAX_ATTEMPTS,
    is_cancelled: 0,
    device_count: deviceCount,
    open_count: 0,
    size: payload.length,
    data,
  };
}

function deliveryOf({ tenant, id: command }: CommandRow, device: string): Delivery {
  const unsent = { attempts: 0, failures: 0, offered_at: 0, link: null, subscription: null, reason: null };
  return { tenant, command, device, state: 'queued', due_at: null, for_link: null, ...unsent };
}
