import { isDeepStrictEqual } from 'node:util';
import { isObject } from '../../../hono/json.ts';
import { DEFAULT_TENANT } from '../../../hono/tenant-id.ts';
import { checkedNewId, withNothingUnseen } from '../ids.ts';
import { CREDENTIAL_KEYS, checkKeys, DEVICE_KEYS, type Level, level, TENANT_KEYS } from '../keys.ts';
import { credentialWarnings, requireUsableNames } from '../logins.ts';
import { type Credential, PASSWORD_TYPE } from '../records.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import { withOldSecrets } from '../rotation.ts';
import { requireUsableSecrets, withHashedPasswords } from '../secrets.ts';
import { parseCredential, parseDevice, parseTenant } from '../validation.ts';
import { credentialStillDisabled, stillDisabled } from './enabled.ts';
import { parseJsonFile } from './json-text.ts';
import { at, type DeviceRecord, type Draft, type ReadOptions, type TenantRecord, type Unhashed } from './record.ts';

/** Adapters have their own limit, which can be raised this far. */
const MAX_BCRYPT_COST = 31;
const LIST_KEYS = level('tenant devices credentials');
/** Hono writes the last five beside `data`. */
const DEVICE_ENTRY_KEYS = level(
  `device-id data ${[...DEVICE_KEYS.keys.keys()].join(' ')}
   created updated last-user auto-provisioned auto-provisioning-notification-sent`,
);

type Fields = Readonly<Record<string, unknown>>;

/** Reads any of the three files of Hono's file-based registry, or one entry of them. */
export function readHonoFile(name: string, text: string, options: ReadOptions): Draft[] {
  const { singleTenant, warn, keepOldUntil } = options;
  const seen = new Set<string>();
  const once = (kind: string, ...ids: string[]): void => {
    const key = JSON.stringify([kind, ...ids]);
    if (seen.has(key)) throw new RegistryError(400, `The ${kind} ${quoted(ids.at(-1) as string)} is given twice`);
    seen.add(key);
  };
  const check = (keys: Level, fields: unknown, place: string, path?: string): void =>
    checkKeys(keys, fields, (message) => warn(place, message), path);
  const drafts: Draft[] = [];
  const credentialsByDevice = new Map<string, [tenant: string, device: string, place: string, all: Credential[]]>();

  function readTenant(fields: Fields, place: string): void {
    if ('device-id' in fields) {
      const form = 'type' in fields ? '"credentials":[…]' : '"devices":[{"device-id":"…","data":{…}}]';
      throw new RegistryError(400, `The key "device-id" is misplaced: write {"tenant":"…",${form}}, or use CSV`);
    }
    check(TENANT_KEYS, fields, place);
    const [tenant, record] = [checkedNewId('tenant', textOf(fields, 'tenant-id')), parseTenant(fields)];
    once('tenant', tenant);
    const write: TenantRecord['write'] = async ({ tenants }) =>
      tenants.put(tenant, stillDisabled(record, await tenants.get(tenant)));
    drafts.push({ kind: 'tenants', place, tenant, write });
  }

  function readDevice(tenant: string, fields: Fields, place: string): void {
    check(DEVICE_ENTRY_KEYS, fields, place);
    check(DEVICE_KEYS, fields.data, place, 'data.');
    const [device, record] = [checkedNewId('device', textOf(fields, 'device-id')), parseDevice(dataOf(fields))];
    once('device', tenant, device);
    const write: DeviceRecord['write'] = (batch) => batch.put(device, stillDisabled(record, batch.get(device)));
    drafts.push({ kind: 'devices', place, tenant, device, needsTenant: tenant === DEFAULT_TENANT, write });
    for (const gateway of record.via ?? []) expectDevice(tenant, withNothingUnseen('The gateway id', gateway), place);
  }

  function readCredential(tenant: string, fields: Fields, place: string): void {
    check(CREDENTIAL_KEYS, fields, place);
    const [device, credential] = [checkedNewId('device', textOf(fields, 'device-id')), parseCredential(fields)];
    withNothingUnseen('The auth-id', credential['auth-id']);
    requireUsableNames(tenant, credential);
    requireUsableSecrets(credential, MAX_BCRYPT_COST);
    for (const message of credentialWarnings(credential, singleTenant)) warn(place, message);
    credentialsByDevice.getOrInsert(`${tenant}/${device}`, [tenant, device, place, []])[3].push(credential);
    expectDevice(tenant, device, place);
  }

  /** Only a warning, because Hono's files may be imported one at a time and in any order. */
  function expectDevice(tenant: string, device: string, place: string): void {
    const key = JSON.stringify(['expected', tenant, device]);
    if (seen.has(key)) return;
    seen.add(key);
    const write: DeviceRecord['write'] = (batch) => {
      if (!batch.get(device)) warn(place, `Tenant ${quoted(tenant)} has no device ${quoted(device)} yet`);
    };
    drafts.push({ kind: 'last', place, tenant, device, write });
  }

  const content = parseJsonFile(name, text);
  for (const [index, fields] of objectsOf(name, isObject(content) ? [content] : content).entries()) {
    const place = `${name}, entry ${index + 1}`;
    if (!['tenant', 'devices', 'credentials'].some((key) => key in fields) || 'device-id' in fields) {
      at(place, () => readTenant(fields, place));
      continue;
    }
    at(place, () => check(LIST_KEYS, fields, place));
    const tenant = at(place, () => checkedNewId('tenant', textOf(fields, 'tenant')));
    const lists = ['devices', 'credentials'].filter((key) => key in fields);
    if (lists.length === 0) {
      throw new RegistryError(400, `${place}: "tenant" needs "devices" or "credentials"; a tenant has "tenant-id"`);
    }
    for (const list of lists) {
      for (const [inner, item] of objectsOf(`${place}, ${list}`, fields[list]).entries()) {
        options.progress('Reading', inner, (fields[list] as unknown[]).length);
        const itemPlace = `${name}, tenant ${quoted(tenant)}, ${lists.length > 1 ? `${list}, ` : ''}entry ${inner + 1}`;
        at(itemPlace, () => (list === 'devices' ? readDevice : readCredential)(tenant, item, itemPlace));
      }
    }
  }
  for (const [tenant, device, place, given] of credentialsByDevice.values()) {
    const finish: Unhashed['finish'] = async (hash) => {
      const all = await Array.fromAsync(given, (one) => withHashedPasswords(one, hash));
      const passwords = all.flatMap(({ type, secrets }) => (type === PASSWORD_TYPE ? secrets : []));
      for (const secret of passwords) options.onPassword(secret);
      const write: DeviceRecord['write'] = (batch) => {
        const stored = batch.credentialsOf(device);
        const logins = all.map((one) => withOldPasswords(credentialStillDisabled(one, stored), stored, keepOldUntil));
        batch.putCredentials(device, logins);
      };
      return { kind: 'credentials', place, tenant, device, givesPassword: passwords.length > 0, write };
    };
    drafts.push({ place, tenant, device, finish });
  }
  return drafts;
}

function withOldPasswords(given: Credential, stored: readonly Credential[], until: number | undefined): Credential {
  if (given.type !== PASSWORD_TYPE || until === undefined) return given;
  const before = stored.find((one) => one.type === PASSWORD_TYPE && one['auth-id'] === given['auth-id']);
  return { ...given, secrets: withOldSecrets(given.secrets, before?.secrets ?? [], until) };
}

/** A device's fields may also stand beside its `data`. */
function dataOf(entry: Fields): Fields {
  const data = entry.data ?? {};
  if (!isObject(data)) throw new RegistryError(400, 'data: expected an object');
  const beside = Object.entries(entry).filter(([key]) => DEVICE_KEYS.keys.has(key));
  const [twice] = beside.find(([key, value]) => key in data && !isDeepStrictEqual(data[key], value)) ?? [];
  if (twice) throw new RegistryError(400, `The key "${twice}" has one value in "data" and another beside it`);
  return { ...data, ...Object.fromEntries(beside) };
}

function objectsOf(place: string, value: unknown): Fields[] {
  if (Array.isArray(value) && value.every(isObject)) return value;
  throw new RegistryError(400, `${place}: Expected an array of objects`);
}

function textOf(fields: Fields, name: string): string {
  const value = fields[name];
  if (typeof value === 'string') return value;
  throw new RegistryError(400, value === undefined ? `The key "${name}" is missing` : `${name}: expected a string`);
}
