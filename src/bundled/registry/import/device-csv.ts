import { bcryptCostOf } from '../../../hono/bcrypt-hash.ts';
import { applyEdit, requireDevice } from '../edits.ts';
import { checkedAuthId, checkedNewId, withNothingUnseen } from '../ids.ts';
import { requireUsableAuthId } from '../logins.ts';
import type { Secret } from '../records.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import type { DeviceBatch } from '../store/device-batch.ts';
import { readTable } from './csv-table.ts';
import { enabledOf, requireNotDisabling } from './enabled.ts';
import { type Draft, type ImportRecord, placed, type ReadOptions } from './record.ts';

/** As bcrypt, Unix, Mosquitto and most libraries write a hash: the function, its parameters, and the digest. */
const CRYPT_HASH = /^\$([1567y]|2[abxy]|argon2\w+|pbkdf2[\w-]*|scrypt)\$\S+\$\S{22,}$/;

const COLUMNS = {
  'device-id': ['device', 'id'],
  tenant: ['tenant-id'],
  'auth-id': [],
  password: [],
  'password-hash': ['pwd-hash', 'pw-hash', 'pass-hash', 'hashed-password', 'bcrypt'],
  via: ['gateway', 'gateways'],
  enabled: [],
};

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
    onRow(cells, place, row, unread) {
      const password = cells.password && checkedPassword(cells.password);
      const hashed = cells['password-hash'] === undefined ? undefined : secretOfHash(cells['password-hash'].trim());
      if (password !== undefined && hashed) throw new RegistryError(400, 'Give a password or its hash, and not both');
      const tenantId = checkedNewId('tenant', cells.tenant?.trim() ?? defaultTenant);
      const deviceId = checkedNewId('device', cells['device-id']?.trim() ?? '');
      const firstRow = rowOfDevice.getOrInsert(`${tenantId}/${deviceId}`, row);
      if (firstRow !== row) throw new RegistryError(400, `The device ${quoted(deviceId)} is also in row ${firstRow}`);
      const authId = cells['auth-id'] && withNothingUnseen('The auth-id', checkedAuthId(cells['auth-id'].trim()));
      if (authId && password === undefined && !hashed) throw new RegistryError(400, 'An auth-id needs a password');
      const via = cells.via?.split(/[,;|\n]/).map((id) => checkedNewId('gateway', id.trim()));
      for (const id of via ?? []) {
        const write = (batch: DeviceBatch): void => void requireDevice(batch, id);
        gatewayChecks.getOrInsert(`${tenantId}/${id}`, { kind: 'check', place, tenant: tenantId, device: id, write });
      }
      const enabled = cells.enabled === undefined ? undefined : enabledOf(cells.enabled.trim());
      if (enabled === undefined) for (const [heading, cell] of unread) requireNotDisabling(heading, cell);
      const entry = (secret: Secret | undefined): ImportRecord => ({
        kind: 'devices',
        place,
        tenant: tenantId,
        device: deviceId,
        needsTenant: true,
        write(batch) {
          const login = applyEdit(batch, deviceId, { enabled, via, authId, password: secret });
          if (login) requireUsableAuthId(tenantId, login['auth-id'], singleTenant, 'give the row an auth-id without @');
        },
      });
      if (password === undefined) drafts.push(entry(hashed));
      else drafts.push(() => hash(password).then(entry, (error) => Promise.reject(placed(place, error))));
    },
  });
  return drafts.concat([...gatewayChecks.values()]);
}

function checkedPassword(password: string): string {
  if (CRYPT_HASH.test(password)) throw new RegistryError(400, 'The password is a hash: name its column password-hash');
  // Its blanks were in quotes, and so are meant.
  withNothingUnseen('The password', password.replaceAll(' ', ''));
  return password;
}

/** Only bcrypt's hashes say how they were made. */
function secretOfHash(hash: string): Secret {
  if (bcryptCostOf(hash)) return { 'hash-function': 'bcrypt', 'pwd-hash': hash };
  const advice =
    'import a plain SHA digest from JSON, as "pwd-hash" with its "hash-function" and "salt". Others need a new password';
  throw new RegistryError(400, `The password-hash is not one of bcrypt: ${advice}`);
}
