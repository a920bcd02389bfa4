import type { Labels } from '../../../observability/metrics.ts';
import { printLabels } from '../../../observability/print-labels.ts';
import { COMMAND_STATES } from '../store/schema.ts';
import type { Store } from '../store/store.ts';

/** Prometheus's text. It describes the database, so every registry gives the same. */
export async function commandMetrics({ db }: Store): Promise<string> {
  const ledgers = await db
    .selectFrom('command_ledgers')
    .selectAll()
    .select(({ selectFrom }) =>
      selectFrom('commands')
        .select('made_at')
        .whereRef('tenant', '=', 'command_ledgers.tenant')
        .where('ended_at', '=', 0)
        .orderBy('id')
        .limit(1)
        .as('oldest'),
    )
    .execute();
  const now = Date.now();
  return [
    gauge(
      'mooring_stored_commands',
      ledgers.flatMap((ledger) => COMMAND_STATES.map((state) => [{ tenant: ledger.tenant, state }, ledger[state]])),
    ),
    gauge(
      'mooring_stored_commands_bytes',
      ledgers.map(({ tenant, bytes }) => [{ tenant }, bytes]),
    ),
    gauge(
      'mooring_stored_commands_oldest_waiting_seconds',
      ledgers.map(({ tenant, oldest }) => [{ tenant }, Math.max(0, now - (oldest ?? now)) / 1000]),
    ),
  ].join('');
}

function gauge(name: string, samples: readonly (readonly [Labels, number])[]): string {
  return `# TYPE ${name} gauge\n${samples.map(([labels, value]) => `${name}{${printLabels(labels)}} ${value}\n`).join('')}`;
}
