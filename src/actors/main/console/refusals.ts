import { ADVICE } from '../../../observability/advice.ts';
import type { RefusalRow } from '../../../observability/console-api.ts';
import { foldRepeats } from '../../../observability/recent-closes.ts';
import type { ActorHealth, CloseRecord } from '../../../observability/status.ts';

const MAX_ROWS = 100;

/** The actors' newest refusals and disconnects that mention a text, in any case. */
export function refusalsOf(actors: readonly ActorHealth[], search = ''): RefusalRow[] {
  const text = search.trim().toLowerCase();
  const found = actors.flatMap(({ report }) => report?.status.closes ?? []).filter((record) => mentions(record, text));
  return newestOf(found).map((record) => ({ ...record, advice: ADVICE[record.reason][1] }));
}

export function newestOf<Row extends CloseRecord>(records: readonly Row[]): Row[] {
  return foldRepeats(records).slice(0, MAX_ROWS);
}

function mentions(record: CloseRecord, text: string): boolean {
  const { kind, reason, detail, deviceId, gatewayId, authId, clientId, address, subject, topic, command } = record;
  const tenant = record.tenantId ?? record.claimedTenant;
  const names = [deviceId, gatewayId, authId].map((name) => (name && tenant ? `${name}@${tenant}` : name));
  return [`${kind}: ${detail}`, reason, tenant, ...names, clientId, address, subject, topic, command].some((field) =>
    field?.toLowerCase().includes(text),
  );
}
