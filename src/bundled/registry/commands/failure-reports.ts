// The delivery failures that senders on Kafka are still owed. `TenantCommands` adds each as its command ends.
import { sql } from 'kysely';
import { type Failure, failure, type Reason } from '../../../hono/failure.ts';
import { commandsLock } from '../store/session.ts';
import type { Store } from '../store/store.ts';
import type { Delivery } from './delivery.ts';
import type { CommandData } from './submit.ts';
import { dataOf } from './views.ts';

/** Then a report is sent again, by any registry. */
const LEASE_MS = 10_000;
const REPORTS_AT_A_TIME = 100;

export interface KafkaCommandData extends CommandData {
  /** The headers for its delivery failure, with their values in base64. */
  readonly failureHeaders?: readonly (readonly [name: string, value: string])[];
}

export interface FailureReport {
  readonly command: string;
  readonly deviceId: string;
  readonly data: KafkaCommandData;
  readonly cause: Pick<Failure, 'status' | 'detail'>;
}

export async function tenantsOwedReports({ db }: Store, now: number): Promise<string[]> {
  const { rows } = await sql<{ tenant: string }>`
    SELECT tenant FROM command_ledgers AS ledger WHERE (
      SELECT 1 FROM failure_reports WHERE tenant = ledger.tenant AND due_at <= ${now} ORDER BY due_at LIMIT 1
    ) IS NOT NULL`.execute(db);
  return rows.map(({ tenant }) => tenant);
}

/** Takes some that are due, for a while. Those whose device has confirmed the command since are removed. */
export function leaseReports(store: Store, tenant: string, now: number): Promise<FailureReport[]> {
  const { db, session } = store;
  async function lease(): Promise<FailureReport[]> {
    const due = db.selectFrom('failure_reports').selectAll().where('tenant', '=', tenant).where('due_at', '<=', now);
    const rows = await due.orderBy('due_at').limit(REPORTS_AT_A_TIME).execute();
    const leased = rows.map((row) => ({ ...row, due_at: now + LEASE_MS }));
    await session.upsert('failure_reports', ['command'], leased);
    const keys = { commands: rows.map((row) => [tenant, row.command]), deliveries: rows.map(keyOfDelivery) };
    const commands = await session.rowsOf('commands', ['tenant', 'id'], keys.commands);
    const deliveries = await session.rowsOf('deliveries', ['command', 'device'], keys.deliveries);
    const reports = rows.flatMap(({ command, device: deviceId }) => {
      const row = commands.find(({ id }) => id === command);
      const cause = causeOf(deliveries.find((delivery) => delivery.command === command));
      return row && cause ? [{ command, deviceId, data: dataOf(row), cause }] : [];
    });
    const needless = rows.filter(({ command }) => !reports.some((report) => report.command === command));
    await removeReports(store, tenant, needless);
    return reports;
  }
  return store.write(lease, { lock: commandsLock(tenant) });
}

export async function removeReports(store: Store, tenant: string, reports: { command: string }[]): Promise<void> {
  if (reports.length === 0) return;
  const keys = reports.map(({ command }) => [command]);
  const removal = store.db.deleteFrom('failure_reports').where(store.session.keyIn(['command'], keys));
  await store.write(() => removal.execute(), { lock: commandsLock(tenant) });
}

function keyOfDelivery({ command, device }: Pick<Delivery, 'command' | 'device'>): string[] {
  return [command, device];
}

function causeOf(delivery: Delivery | undefined): FailureReport['cause'] | undefined {
  const reason = delivery?.reason as Reason | null;
  const because = reason ? ` (${reason})` : '';
  switch (delivery?.state) {
    case undefined:
      return { status: 404, detail: 'the device was removed' };
    case 'expired':
      return { status: 410, detail: `the command expired before it was delivered${because}` };
    case 'cancelled':
      return { status: 410, detail: 'the command was cancelled before it was delivered' };
    case 'failed':
      return failure(reason ?? 'internal-error', `the command could not be delivered${because}`);
    case 'unconfirmed':
      if (reason === 'command-refused') return failure(reason, 'the device refused the command');
      return { status: 503, detail: `the command may have run, but the device did not confirm it${because}` };
    default:
      return undefined;
  }
}
