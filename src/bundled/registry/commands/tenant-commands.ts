import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import { chunksOf } from '../store/chunks.ts';
import { COMMAND_STATES, type Schema } from '../store/schema.ts';
import { commandsLock } from '../store/session.ts';
import type { Store } from '../store/store.ts';
import { type Delivery, dueAt, hasFailed, isOpen } from './delivery.ts';

export const KEPT_MS = 7 * 86_400_000;
/**
 * Spelt as in the index, which is not used otherwise. The CASE hides the states from PostgreSQL, which would read
 * through a device's whole history while most deliveries are open.
 */
export const IS_OPEN = sql<boolean>`CASE WHEN state IN ('queued', 'sent') THEN 1 END = 1`;
const MAX_FORGOTTEN = { commands: 500, deliveries: 5000 };

export type CommandRow = Schema['commands'];
export type Ledger = Schema['command_ledgers'];
/** A new delivery has nothing before it. */
export type DeliveryChange = readonly [before: Delivery | undefined, after: Delivery];

/** Runs `work` as the only writer of the tenant's commands and subscriptions. */
export function editCommands<Result>(
  store: Store,
  tenant: string,
  work: (commands: TenantCommands) => Promise<Result>,
): Promise<Result> {
  async function edit(): Promise<Result> {
    const stored = await store.db.selectFrom('command_ledgers').selectAll().where('tenant', '=', tenant).execute();
    const commands = new TenantCommands(store, stored[0] ?? emptyLedger(tenant));
    const result = await work(commands);
    await commands.finish();
    return result;
  }
  return store.write(edit, { lock: commandsLock(tenant), isByIndex: true });
}

/** One tenant's rows within a transaction. It keeps their counts right, and knows when the next one is due. */
export class TenantCommands {
  readonly store: Store;
  readonly tenant: string;
  readonly ledger: Ledger;
  readonly now = Date.now();
  readonly #commands = new Map<string, CommandRow>();
  readonly #changed = new Set<CommandRow>();
  /** A device of each command that has ended here without its confirmation. */
  readonly #failed = new Map<string, string>();
  #hasWritten = false;

  constructor(store: Store, ledger: Ledger) {
    this.store = store;
    this.tenant = ledger.tenant;
    this.ledger = ledger;
  }

  get hasOpen(): boolean {
    return this.ledger.queued + this.ledger.sent > 0;
  }

  get deliveryCount(): number {
    return COMMAND_STATES.reduce((sum, state) => sum + this.ledger[state], 0);
  }

  /** A UUID of version 7 that sorts after the tenant's earlier ones, whatever the clock says. */
  nextId(): string {
    this.ledger.last_number = Math.max(this.ledger.last_number + 1, this.now);
    const time = this.ledger.last_number.toString(16).padStart(12, '0');
    return `${time.slice(0, 8)}-${time.slice(8)}-7${randomUUID().slice(15)}`;
  }

  /** For a command that has been loaded or added. */
  command(id: string): CommandRow {
    return this.#commands.get(id) as CommandRow;
  }

  async loadCommands(ids: Iterable<string>): Promise<void> {
    const keys = [...new Set(ids)].flatMap((id) => (this.#commands.has(id) ? [] : [[this.tenant, id]]));
    for (const row of await this.store.session.rowsOf('commands', ['tenant', 'id'], keys)) {
      this.#commands.set(row.id, row);
    }
  }

  /** It is saved at the end. */
  put(command: CommandRow): void {
    this.#commands.set(command.id, command);
    this.#changed.add(command);
    this.#hasWritten = true;
  }

  /** With their commands. Ids may come from devices, so another tenant's are left out. */
  async loadDeliveries(keys: readonly (readonly [command: string, device: string])[]): Promise<Delivery[]> {
    const rows = await this.store.session.rowsOf('deliveries', ['command', 'device'], keys);
    const own = rows.filter(({ tenant }) => tenant === this.tenant);
    await this.loadCommands(own.map(({ command }) => command));
    return own;
  }

  /** The id of the oldest open command of each device that has one. */
  async nextOf(devices: Iterable<string>): Promise<Map<string, string>> {
    const ids = [...new Set(devices)];
    if (!this.hasOpen || ids.length === 0) return new Map();
    const { rows } = await sql<{ device: string; command: string | null }>`
      SELECT given.value AS device, (
        SELECT command FROM deliveries WHERE tenant = ${this.tenant} AND device = given.value AND ${IS_OPEN}
        ORDER BY command LIMIT 1
      ) AS command FROM ${this.store.session.listOf('given', ids)}`.execute(this.store.db);
    return new Map(rows.flatMap(({ device, command }) => (command === null ? [] : [[device, command]])));
  }

  /** Makes the next command of each of these devices due. */
  async wake(devices: Iterable<string>): Promise<void> {
    for (const chunk of chunksOf(devices)) {
      const next = Array.from(await this.nextOf(chunk), ([device, command]) => [command, device] as const);
      const rows = await this.loadDeliveries(next);
      await this.save(rows.map((row) => [row, { ...dueAt(row, this.now), failures: 0 }]));
    }
  }

  /** Their commands must be loaded. The command behind one that has ended becomes due. */
  async save(given: readonly DeliveryChange[]): Promise<void> {
    const { session, db } = this.store;
    const changes = given.filter(([before, after]) => before !== after);
    for (const [before, after] of changes) this.count(before, after);
    const rows = changes.map(([, after]) => after);
    await session.upsert('deliveries', ['command', 'device'], rows);
    const freed = changes.flatMap(([before, after]) =>
      before && isOpen(before) && !isOpen(after) ? after.device : [],
    );
    for (const keys of chunksOf(freed.map((device) => [this.tenant, device]))) {
      await db
        .deleteFrom('command_waits')
        .where(session.keyIn(['tenant', 'device'], keys))
        .execute();
    }
    await this.wake(freed);
  }

  /** For a delivery that is added, changed or removed. */
  count(before: Delivery | undefined, after: Delivery | undefined): void {
    this.#hasWritten = true;
    if (before) this.ledger[before.state]--;
    if (after) this.ledger[after.state]++;
    const { command: id, device } = (before ?? after) as Delivery;
    if ((!before || isOpen(before)) && (!after || hasFailed(after))) this.#failed.set(id, device);
    const opened = Number(after !== undefined && isOpen(after)) - Number(before !== undefined && isOpen(before));
    if (opened === 0) return;
    const command = this.command(id);
    command.open_count += opened;
    this.put(command);
  }

  addBytes(bytes: number): void {
    this.ledger.bytes += bytes;
    this.#hasWritten = true;
  }

  /** Removes some of the oldest commands that ended by then, with their results. False if there are none. */
  async forgetOldest(endedBy: number): Promise<boolean> {
    const { db, session } = this.store;
    const oldest = await this.#ended()
      .selectAll()
      .where('ended_at', '<=', endedBy)
      .limit(MAX_FORGOTTEN.commands)
      .execute();
    let deliveries = 0;
    const gone = oldest.filter(({ device_count }, at) => {
      deliveries += device_count;
      return at === 0 || deliveries <= MAX_FORGOTTEN.deliveries;
    });
    if (gone.length === 0) return false;
    const ofGone = session.keyIn(
      ['command'],
      gone.map(({ id }) => [id]),
    );
    for (const row of await db.deleteFrom('deliveries').where(ofGone).returningAll().execute())
      this.count(row, undefined);
    await db.deleteFrom('failure_reports').where(ofGone).execute();
    const responses = await db.deleteFrom('command_responses').where(ofGone).returning('size').execute();
    await db
      .deleteFrom('commands')
      .where(
        session.keyIn(
          ['tenant', 'id'],
          gone.map(({ id }) => [this.tenant, id]),
        ),
      )
      .execute();
    for (const { size } of responses) this.addBytes(-size);
    for (const { data } of gone) this.addBytes(-Buffer.byteLength(data));
    return true;
  }

  async finish(): Promise<void> {
    if (!this.#hasWritten) return;
    const { db, session } = this.store;
    const ended = [...this.#changed].filter(({ open_count }) => open_count === 0);
    for (const command of ended) {
      command.ended_at = this.now;
      this.addBytes(-command.size);
    }
    for (const keys of chunksOf(ended.map(({ id }) => [id]))) {
      await db
        .deleteFrom('command_payloads')
        .where(session.keyIn(['command'], keys))
        .execute();
    }
    await session.upsert('commands', ['tenant', 'id'], [...this.#changed]);
    await session.insert('failure_reports', this.#failureReports());
    const due = db
      .selectFrom('deliveries')
      .select('due_at')
      .where('tenant', '=', this.tenant)
      .where('due_at', 'is not', null);
    const times = {
      due_at: due.orderBy('due_at').limit(1),
      first_ended_at: this.#ended().select('ended_at').limit(1),
    };
    await session.upsert('command_ledgers', ['tenant'], [{ ...this.ledger, ...times }]);
  }

  /** Only a sender on Kafka is told, and its command has one device. */
  #failureReports(): Schema['failure_reports'][] {
    return [...this.#failed].flatMap(([command, device]) =>
      JSON.parse(this.command(command).data).response === 'kafka'
        ? [{ command, device, tenant: this.tenant, due_at: this.now }]
        : [],
    );
  }

  #ended() {
    const all = this.store.db.selectFrom('commands').where('tenant', '=', this.tenant);
    return all.where('ended_at', '>', 0).orderBy('ended_at');
  }
}

function emptyLedger(tenant: string): Ledger {
  const counts = Object.fromEntries(COMMAND_STATES.map((state) => [state, 0]));
  return { ...counts, tenant, bytes: 0, last_number: 0, due_at: null, first_ended_at: null } as Ledger;
}
