import { requireTenant } from '../edits.ts';
import { chunksOf } from '../store/chunks.ts';
import type { DeviceBatch } from '../store/device-batch.ts';
import { AuthIdTaken } from '../store/device-rows.ts';
import type { Store } from '../store/store.ts';
import { at, type DeviceRecord, type ImportRecord, placed, type TenantRecord } from './record.ts';
import { changesBetween, deviceFields, type Replacement, tenantFields } from './report.ts';

type Outcome = 'new' | 'unchanged' | Replacement;

type OnWritten = (entry: ImportRecord, outcome: Outcome) => void;

/** Within a write. Tenants must come before their devices. */
export async function writeEntries(store: Store, entries: Iterable<ImportRecord>, onWritten: OnWritten): Promise<void> {
  store.changes.summarizeCreations();
  for (const chunk of chunksOf(entries)) {
    for (const entry of chunk) if (entry.kind === 'tenants') onWritten(entry, await writeTenant(store, entry));
    const ofDevices = chunk.filter((entry) => entry.kind !== 'tenants');
    for (const [tenant, records] of Map.groupBy(ofDevices, ({ tenant }) => tenant)) {
      await writeDevices(store, tenant, records, onWritten);
    }
  }
}

async function writeTenant(store: Store, { tenant, place, write }: TenantRecord): Promise<Outcome> {
  const before = tenantFields(await store.tenants.get(tenant));
  await write(store).catch(rethrowAt(place));
  if (before === undefined) return 'new';
  const changes = changesBetween(before, tenantFields(await store.tenants.get(tenant)) ?? {});
  return changes.length === 0 ? 'unchanged' : { tenant, device: undefined, changes };
}

async function writeDevices(
  store: Store,
  tenant: string,
  records: DeviceRecord[],
  onWritten: OnWritten,
): Promise<void> {
  const needing = records.find(({ needsTenant }) => needsTenant);
  if (needing) await requireTenant(store, tenant).catch(rethrowAt(needing.place));
  const ids = records.map(({ device }) => device);
  try {
    await store.devices.edit(tenant, ids, (batch) => {
      for (const record of records) onWritten(record, writeDevice(batch, record));
    });
  } catch (error) {
    if (!(error instanceof AuthIdTaken)) throw error;
    const ofDevice = records.filter(({ device }) => device === error.deviceId);
    const blamed = ofDevice.findLast(({ kind }) => kind !== 'last') ?? ofDevice[0];
    throw placed((blamed as DeviceRecord).place, error);
  }
}

function writeDevice(batch: DeviceBatch, { kind, tenant, device, place, write }: DeviceRecord): Outcome {
  const before = kind === 'last' ? undefined : deviceFields(batch, device);
  at(place, () => write(batch));
  if (before === undefined) return 'new';
  const changes = changesBetween(before, deviceFields(batch, device) ?? {});
  if (changes.length === 0) return 'unchanged';
  // The credentials of a device that had none are new, although the device is not.
  const isNew = kind === 'credentials' && changes.every((change) => change.startsWith('added'));
  return isNew ? 'new' : { tenant, device, changes };
}

function rethrowAt(place: string): (error: unknown) => never {
  return (error) => {
    throw placed(place, error);
  };
}
