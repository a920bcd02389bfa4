import { editDevice, requireDevice, requireTenant } from '../edits.ts';
import { checkedAuthId, checkedId } from '../ids.ts';
import { requireUsableAuthId } from '../logins.ts';
import type { Secret } from '../records.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import type { Store } from '../store/store.ts';
import { readTable } from './csv-table.ts';
import { type Draft, type ImportRecord, placed, type ReadOptions } from './record.ts';

const COLUMNS = {
  'device-id': ['device', 'id'],
  tenant: ['tenant-id'],
  'auth-id': [],
  password: [],
  via: ['gateway', 'gateways'],
  enabled: [],
};

const YES = /^(true|yes|y|1|on|enabled)$/i;
const NO = /^(false|no|n|0|off|disabled)$/i;
/** What a spreadsheet makes of a long serial number. */
const ROUNDED_NUMBER = /^\d([.,]\d+)?E\+\d+$/i;

/** One device per row. An empty cell leaves what an existing device has. */
export function readDeviceCsv(name: string, text: string, defaultTenant: string, options: ReadOptions): Draft[] {
  const { hash, singleTenant, warn } = options;
  const drafts: Draft[] = [];
  const rowOfDevice = new Map<string, number>();
  const gatewayChecks = new Map<string, ImportRecord>();
  readTable(name, text, {
    columns: COLUMNS,
    freeText: ['password'],
    warn,
    onRow(cells, place, row) {
      const { password } = cells;
      const tenantId = checkedId('tenant', idOf(cells.tenant) ?? defaultTenant);
      const deviceId = checkedId('device', idOf(cells['device-id']) ?? '');
      const firstRow = rowOfDevice.getOrInsert(`${tenantId}/${deviceId}`, row);
      if (firstRow !== row) throw new RegistryError(400, `The device ${quoted(deviceId)} is also in row ${firstRow}`);
      const authId = cells['auth-id'] && checkedAuthId(idOf(cells['auth-id']) as string);
      if (authId && password === undefined) throw new RegistryError(400, 'An auth-id needs a password');
      const via = cells.via?.split(/[,;|\n]/).map((id) => checkedId('gateway', idOf(id) as string));
      for (const id of via ?? []) {
        const write = (store: Store): void => void requireDevice(store, tenantId, id);
        gatewayChecks.getOrInsert(`${tenantId}/${id}`, { kind: 'check', place, tenant: tenantId, write });
      }
      const enabled = booleanOf(cells.enabled?.trim());
      const entry = (secret: Secret | undefined): ImportRecord => ({
        kind: 'devices',
        place,
        tenant: tenantId,
        device: deviceId,
        write(store) {
          requireTenant(store, tenantId);
          const login = editDevice(store, tenantId, deviceId, { enabled, via, authId, password: secret });
          if (login) requireUsableAuthId(tenantId, login['auth-id'], singleTenant, 'give the row an auth-id without @');
        },
      });
      if (password === undefined) drafts.push(entry(undefined));
      else drafts.push(() => hash(password).then(entry, (error) => Promise.reject(placed(place, error))));
    },
  });
  return drafts.concat([...gatewayChecks.values()]);
}

function idOf(cell: string | undefined): string | undefined {
  const id = cell?.trim();
  if (id === undefined || !ROUNDED_NUMBER.test(id)) return id;
  throw new RegistryError(400, `${quoted(id)} is a number that a spreadsheet has rounded: format the column as text`);
}

function booleanOf(cell: string | undefined): boolean | undefined {
  if (cell === undefined) return undefined;
  if (YES.test(cell) || NO.test(cell)) return YES.test(cell);
  throw new RegistryError(400, `enabled is ${quoted(cell)}: write true or false`);
}
