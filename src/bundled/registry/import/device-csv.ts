import { bcryptCostOf } from '../../../hono/bcrypt-hash.ts';
import { canonicalDn } from '../../../hono/x509/dn.ts';
import { applyEdit, type DeviceEdit, requireDevice } from '../edits.ts';
import { checkedAuthId, checkedNewId, withNothingUnseen } from '../ids.ts';
import { requireUsableAuthId } from '../logins.ts';
import type { Secret } from '../records.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import type { DeviceBatch } from '../store/device-batch.ts';
import { certificateAuthId } from '../validation.ts';
import { type Row, readTable } from './csv-table.ts';
import { textCell } from './csv-writing.ts';
import { enabledOf, requireNotDisabling } from './enabled.ts';
import { type ExtCell, type ExtColumn, extColumnOf, extEdits, readExtCell, readExtObject } from './ext-cells.ts';
import type { DeviceRecord, Draft, ReadOptions } from './record.ts';

/** As bcrypt, Unix, Mosquitto and most libraries write a hash: the function, its parameters, and the digest. */
const CRYPT_HASH = /^\$([1567y]|2[abxy]|argon2\w+|pbkdf2[\w-]*|scrypt)\$\S+\$\S{22,}$/;

const COLUMNS = {
  'device-id': ['device', 'id'],
  tenant: ['tenant-id'],
  'auth-id': [],
  password: [],
  'password-hash': ['pwd-hash', 'pw-hash', 'pass-hash', 'hashed-password', 'bcrypt'],
  subject: ['subject-dn', 'cert-subject', 'certificate-subject'],
  via: ['gateway', 'gateways'],
  enabled: [],
  ext: [],
};

type DeviceRow = Row<keyof typeof COLUMNS | ExtColumn>;

const GATEWAY_SEPARATOR = /[,;|\n]/;

/** One device per row. An empty cell leaves what an existing device has. */
export function readDeviceCsv(name: string, text: string, defaultTenant: string, options: ReadOptions): Draft[] {
  const { warn, progress } = options;
  const drafts: Draft[] = [];
  const rowOfDevice = new Map<string, number>();
  const gatewayChecks = new Map<string, DeviceRecord>();
  /** A gateway that a device has already is not this file's doing. */
  const newGateways = new Set<string>();

  function onRow(row: DeviceRow): void {
    const { cells, place } = row;
    const password = cells.password && checkedPassword(cells.password);
    const hashed = cells['password-hash'] === undefined ? undefined : secretOfHash(cells['password-hash'].trim());
    if (password !== undefined && hashed) throw new RegistryError(400, 'Give a password or its hash, and not both');
    const tenant = checkedNewId('tenant', cells.tenant?.trim() ?? defaultTenant);
    const device = checkedNewId('device', cells['device-id']?.trim() ?? '');
    const first = rowOfDevice.getOrInsert(`${tenant}/${device}`, row.number);
    if (first !== row.number) throw new RegistryError(400, `The device ${quoted(device)} is also in row ${first}`);
    const [edit, ext] = [editOf(row), extCellsOf(row)];
    for (const id of edit.via ?? []) {
      const key = `${tenant}/${id}`;
      const write = (batch: DeviceBatch): void => void (newGateways.has(key) && requireDevice(batch, id));
      gatewayChecks.getOrInsert(key, { kind: 'last', place, tenant, device: id, write });
    }
    const entry = (secret: Secret | undefined): DeviceRecord => {
      if (secret) options.onPassword(secret);
      function write(batch: DeviceBatch): void {
        const before = edit.via || ext ? batch.get(device) : undefined;
        for (const id of edit.via ?? []) if (!before?.via?.includes(id)) newGateways.add(`${tenant}/${id}`);
        writeRow(batch, device, { ...edit, password: secret, fields: ext && extEdits(ext, before) }, place, options);
      }
      return { kind: 'devices', place, tenant, device, needsTenant: true, givesPassword: Boolean(secret), write };
    };
    if (password === undefined) drafts.push(entry(hashed));
    else drafts.push({ place, tenant, device, finish: (hash) => hash(password).then(entry) });
  }

  const open = { example: 'ext.<field>', columnOf: extColumnOf };
  readTable(name, text, { columns: COLUMNS, open, freeText: ['password'], warn, progress, onRow });
  return drafts.concat([...gatewayChecks.values()]);
}

/** Ids that have a separator in them need JSON. */
export function viaCellOf(via: readonly string[]): string {
  const needsJson = via.some((id) => GATEWAY_SEPARATOR.test(id) || id.startsWith('["'));
  return needsJson ? JSON.stringify(via) : textCell(via.join('|'));
}

function editOf({ cells, unread }: DeviceRow): DeviceEdit {
  const nameIn = (what: string, cell: string): string => withNothingUnseen(what, checkedAuthId(cell.trim()));
  const enabled = cells.enabled === undefined ? undefined : enabledOf(cells.enabled.trim());
  if (enabled === undefined) for (const [heading, cell] of unread) requireNotDisabling(heading, cell);
  return {
    enabled,
    authId: cells['auth-id'] && nameIn('The auth-id', cells['auth-id']),
    subjectDn: cells.subject && certificateAuthId(nameIn('The subject', cells.subject), 'subject'),
    via: cells.via === undefined ? undefined : gatewaysIn(cells.via).map((id) => checkedNewId('gateway', id.trim())),
  };
}

function gatewaysIn(cell: string): string[] {
  if (!cell.startsWith('["')) return cell.split(GATEWAY_SEPARATOR);
  try {
    return (JSON.parse(cell) as unknown[]).map(String);
  } catch {
    throw new RegistryError(400, 'via is not a JSON list: separate the gateways with |');
  }
}

function extCellsOf({ cells, isText }: DeviceRow): ExtCell[] | undefined {
  const columns = Object.keys(cells).filter((column): column is ExtColumn => column.startsWith('ext.'));
  const own = columns.map((column) => readExtCell(column, cells[column] as string, isText(column)));
  const all = cells.ext === undefined ? own : [...readExtObject(cells.ext), ...own];
  return all.length > 0 ? all : undefined;
}

function writeRow(batch: DeviceBatch, id: string, edit: DeviceEdit, place: string, options: ReadOptions): void {
  const { keepOldUntil, singleTenant, generates, warn } = options;
  const { subjectDn, authId, password } = edit;
  if (subjectDn && !canonicalDn(subjectDn) && !batch.credentialsOf(id).some((one) => one['auth-id'] === subjectDn)) {
    warn(place, "The subject is no name such as CN=pump,O=Acme, so only a CA's auth-id-template can give it");
  }
  const login = applyEdit(batch, id, { ...edit, keepOldUntil });
  if (login === undefined || (authId ?? password) === undefined) return;
  requireUsableAuthId(batch.tenantId, login['auth-id'], singleTenant, 'give the row an auth-id without @');
  if (login.secrets.length === 0 && !generates) {
    warn(place, 'The auth-id has no password, so it cannot log in yet: give one, or use --generate-passwords');
  }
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
