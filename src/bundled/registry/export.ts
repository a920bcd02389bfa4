import { isObject } from '../../hono/json.ts';
import { BYTE_ORDER_MARK, csvLine, isAscii, textCell } from './import/csv-writing.ts';
import { viaCellOf } from './import/device-csv.ts';
import { extCellOf, fitsColumn, jsonCell } from './import/ext-cells.ts';
import type { Progress } from './progress.ts';
import { CERTIFICATE_TYPE, isEnabled, PASSWORD_TYPE, type StoredDevice } from './records.ts';
import type { ListedDevice } from './store/devices.ts';
import type { Store } from './store/store.ts';

const FIXED_COLUMNS = ['device-id', 'tenant', 'auth-id', 'subject', 'via', 'enabled'];
/** Devices that each have keys of their own would otherwise make a table as wide as it is long. */
const MAX_EXT_COLUMNS = 100;

/** The lines of a CSV file of a tenant's devices, with no secret. Call it within the store's `read`. */
export async function* deviceCsv({ devices }: Store, tenantId: string, progress: Progress): AsyncGenerator<string> {
  const total = 2 * (await devices.count(tenantId));
  let done = 0;
  // The headings come first, so the devices are read twice.
  const keys = new Set<string>();
  let [hasRest, needsMark] = [false, false];
  for await (const listed of devices.all(tenantId)) {
    for (const [key, value] of extOf(listed[1])) {
      if (fitsColumn(key, value) && (keys.has(key) || keys.size < MAX_EXT_COLUMNS)) keys.add(key);
      else hasRest = true;
    }
    needsMark ||= !isAscii(JSON.stringify([textsOf(tenantId, listed), listed[1].via, listed[1].ext]));
    progress('Exporting', ++done, total);
  }
  const sorted = [...keys].sort();
  const headings = [...FIXED_COLUMNS, ...sorted.map((key) => `ext.${key}`), ...(hasRest ? ['ext'] : [])];
  yield (needsMark ? BYTE_ORDER_MARK : '') + csvLine(headings);
  for await (const listed of devices.all(tenantId)) {
    const [, device] = listed;
    const { own = [], rest } = Object.groupBy(extOf(device), ([key, value]) =>
      keys.has(key) && fitsColumn(key, value) ? 'own' : 'rest',
    );
    const cells = new Map(own.map(([key, value]) => [key, extCellOf(value)]));
    yield csvLine([
      ...textsOf(tenantId, listed).map(textCell),
      viaCellOf(device.via ?? []),
      String(isEnabled(device)),
      ...sorted.map((key) => cells.get(key) ?? ''),
      ...(hasRest ? [rest ? jsonCell(Object.fromEntries(rest)) : ''] : []),
    ]);
    progress('Exporting', ++done, total);
  }
}

function textsOf(tenantId: string, [id, , logins]: ListedDevice): string[] {
  const authIdOf = (wanted: string): string => logins.find(({ type }) => type === wanted)?.['auth-id'] ?? '';
  return [id, tenantId, authIdOf(PASSWORD_TYPE), authIdOf(CERTIFICATE_TYPE)];
}

function extOf({ ext }: StoredDevice): [key: string, value: unknown][] {
  return isObject(ext) ? Object.entries(ext) : [];
}
