// The keys of Hono's records. One that is misspelt or misplaced would be stored, and silently do nothing.
import { isObject } from '../../hono/json.ts';
import { CERTIFICATE_DIGEST, ISSUED_AFTER } from '../../hono/secret-fields.ts';
import { quoted, RegistryError } from './registry-error.ts';
import { meantName } from './spelling.ts';

/** One object of a record, or each object of a list. */
export interface Level {
  /** The level of a key's value, or null if any value may follow. */
  readonly keys: ReadonlyMap<string, Level | null>;
  /** Hono lets it have keys of the user's own. */
  readonly isOpen: boolean;
}

export function level(names: string, inner: Readonly<Record<string, Level>> = {}, isOpen = false): Level {
  const leaves = names.split(/\s+/).map((name) => [name, null] as const);
  return { keys: new Map<string, Level | null>([...leaves, ...Object.entries(inner)]), isOpen };
}

const period = level('mode no-of-days');
const PROTOBUF_KEYS = level('telemetry event response command');

export const TENANT_KEYS = level(
  'tenant-id enabled alias trust-anchor-group minimum-message-size defaults ext',
  {
    adapters: level('type enabled device-authentication-required max-ttd ext', {}, true),
    'resource-limits': level(
      'max-connections max-ttl max-ttl-telemetry-qos0 max-ttl-telemetry-qos1 max-ttl-command-response ext',
      {
        'data-volume': level('max-bytes effective-since', { period }),
        'connection-duration': level('max-minutes effective-since', { period }),
      },
    ),
    'registration-limits': level('max-devices max-credentials-per-device ext'),
    tracing: level('sampling-mode sampling-mode-per-auth-id'),
    'trusted-ca': level(
      `id cert subject-dn subject-dn-bytes public-key algorithm not-before not-after auth-id-template
       auto-provisioning-enabled auto-provisioning-device-id-template auto-provision-as-gateway
       ocsp-revocation-enabled ocsp-responder-uri ocsp-responder-cert ocsp-nonce-enabled`,
    ),
  },
  true,
);

export const DEVICE_KEYS = level(
  `enabled via viaGroups memberOf authorities defaults ext status command-endpoint
   downstream-message-mapper upstream-message-mapper`,
  {},
  true,
);

const SECRET_KEYS = level(
  `id enabled not-before not-after pwd-plain pwd-hash hash-function salt key public-key cert algorithm
   ${ISSUED_AFTER} ${CERTIFICATE_DIGEST}`,
  {},
  true,
);

export const CREDENTIAL_KEYS = level('device-id type auth-id enabled cert ext', { secrets: SECRET_KEYS }, true);

/** Too common to be taken for ours where they stand elsewhere. */
const COMMON_WORDS = /^(id|type|key|mode|period|status|algorithm|alias|event|command|response|telemetry)$/;

/** Where each key belongs, in words. */
const HOMES = new Map([
  ['password', 'a password goes into a CSV file, or as "pwd-plain" into the "secrets" of credentials'],
  ['protobuf', 'it belongs in "ext" of a tenant'],
  ['messaging-type', 'it belongs in "ext" of a tenant'],
  ['device-id', 'it belongs in an entry of "devices" or "credentials"'],
  ['data', 'it belongs beside "device-id" in a file of devices'],
  ...['tenant', 'devices', 'credentials'].map((key): [string, string] => [
    key,
    'it belongs in an entry of a file such as {"tenant":"…","devices":[…],"credentials":[…]}',
  ]),
]);
addHomes(DEVICE_KEYS, 'a device', '');
addHomes(CREDENTIAL_KEYS, 'credentials', '');
addHomes(TENANT_KEYS, 'a tenant', '');

function addHomes({ keys }: Level, record: string, path: string): void {
  for (const [key, inner] of keys) {
    if (!COMMON_WORDS.test(key)) HOMES.getOrInsert(key, `it belongs in ${path && `"${path}" of `}${record}`);
    if (inner) addHomes(inner, record, path ? `${path}.${key}` : key);
  }
}

/** Throws for a key that cannot be meant as it stands. `warn` hears of those that are taken for the user's own. */
export function checkKeys(at: Level, value: unknown, warn: (message: string) => void, path = ''): void {
  for (const fields of [value].flat().filter(isObject)) {
    for (const [key, inner] of Object.entries(fields)) {
      const next = at.keys.get(key);
      if (next) checkKeys(next, inner, warn, `${path}${key}.`);
      else if (next === undefined && !/^[_$]?comment$/.test(key)) checkUnknown(at, key, path, warn);
      else if (at === TENANT_KEYS && key === 'ext' && isObject(inner)) checkTenantExt(inner, warn, `${path}ext.`);
      else if (key === 'status' && typeof inner !== 'object') {
        throw new RegistryError(400, `The key "${path}status" is the registry's own: use "enabled" or "ext"`);
      }
    }
  }
}

function checkUnknown({ keys, isOpen }: Level, key: string, path: string, warn: (message: string) => void): void {
  const name = quoted(path + key);
  const meant = meantName(key, [...keys.keys()]);
  if (meant) throw new RegistryError(400, `Unknown key ${name}: is "${meant}" meant?`);
  const home = HOMES.get(meantName(key, [...HOMES.keys()]) ?? '');
  if (home) throw new RegistryError(400, `The key ${name} is misplaced: ${home}`);
  if (!isOpen) throw new RegistryError(400, `Unknown key ${name}: the known ones are ${[...keys.keys()].join(', ')}`);
  warn(`The unknown key ${name} is stored, but has no effect`);
}

/** `ext` is the user's, except for the two keys that the adapter reads. */
function checkTenantExt(ext: Readonly<Record<string, unknown>>, warn: (message: string) => void, path: string): void {
  checkKeys(PROTOBUF_KEYS, ext.protobuf, warn, `${path}protobuf.`);
  for (const key of Object.keys(ext)) {
    const meant = meantName(key, ['protobuf', 'messaging-type']) ?? key;
    if (meant !== key) throw new RegistryError(400, `Unknown key ${quoted(path + key)}: is "${meant}" meant?`);
  }
}
