// `device add` and `device set`.
import { buffer } from 'node:stream/consumers';
import { authIdOfChain } from '../../bundled/registry/certificate-login.ts';
import { applyEdit, type DeviceEdit, requireDevice, requireTenant, scopeOf } from '../../bundled/registry/edits.ts';
import { checkedAuthId, checkedId, checkedNewId, withNothingUnseen } from '../../bundled/registry/ids.ts';
import { DEVICE_KEYS } from '../../bundled/registry/keys.ts';
import { requireUsableAuthId, tenantObstacle } from '../../bundled/registry/logins.ts';
import { generatePassword, hasherFor } from '../../bundled/registry/passwords.ts';
import { isEnabled, type Secret } from '../../bundled/registry/records.ts';
import { quoted } from '../../bundled/registry/registry-error.ts';
import type { ListedDevice } from '../../bundled/registry/store/devices.ts';
import { type Store, withStore } from '../../bundled/registry/store/store.ts';
import { decodeUnicode } from '../../config/text.ts';
import type { Certificate } from '../../hono/x509/certificate.ts';
import { UserError } from '../../util/user-error.ts';
import { syncOutput, writeChecked } from '../checked-output.ts';
import { type CliCommand, defineCommand, type FlagValues, UsageError } from '../command.ts';
import {
  gatewaysOf,
  HASH_FLAGS,
  hashFunctionOf,
  KEEP_OLD_FLAGS,
  keepOldMsOf,
  TENANT_FLAGS,
  tenantOf,
  VIA_FLAGS,
} from './device-flags.ts';
import { describeDevice } from './device-text.ts';
import { fieldEditsOf, setFlag } from './field-flags.ts';
import { isSingleTenant, locationOf, readCertificates, usingStore } from './registry-flags.ts';

const EDIT_FLAGS = {
  'generate-password': { help: 'Make a long random password for it, and print that once' },
  password: { value: '<password>', help: 'A password of your own; "-" reads it from standard input' },
  ...KEEP_OLD_FLAGS,
  'auth-id': { value: '<name>', help: 'The part of its username before the @ (the device id)' },
  cert: { value: '<file>', help: "Its client certificate, from one of the tenant's CAs. Older ones no longer log in" },
  ...VIA_FLAGS,
  set: setFlag('downstream-message-mapper=protobuf:farm.Reading'),
  ...HASH_FLAGS,
  ...TENANT_FLAGS,
} as const;

type EditFlags = FlagValues<typeof EDIT_FLAGS>;

interface EditRequest {
  readonly tenantId: string;
  readonly id: string;
  readonly isNew: boolean;
  readonly edit: DeviceEdit;
  readonly chain: readonly Certificate[] | undefined;
  readonly singleTenant: boolean;
}

export function editCommand(help: string, isNew: boolean): CliCommand {
  return defineCommand({
    operands: '<device>',
    help,
    flags: EDIT_FLAGS,
    async run({ flags, operands: [given = ''], json, print }) {
      const id = (isNew ? checkedNewId : checkedId)('device', given);
      const [password, secret] = flags['generate-password'] ? generatePassword() : [];
      const [tenantId, edit, singleTenant] = [tenantOf(flags), await editOf(flags, secret), isSingleTenant()];
      const chain = flags.cert === undefined ? undefined : readCertificates('--cert', flags.cert);
      if (!isNew && !chain && Object.values(edit).every((value) => value === undefined)) {
        throw new UsageError('Give --generate-password, --password, --keep-old, --cert, --via or --set');
      }
      const request = { tenantId, id, isNew, edit, chain, singleTenant };
      if (password !== undefined) {
        // It is handed out first, so that the registry never has a password that nobody else has.
        const tryOut = (store: Store) => store.write(() => write(store, request, () => {}));
        const [text, data] = describeDevice(tenantId, await withStore(locationOf(flags), tryOut, true), singleTenant);
        await writeChecked(`${json ? JSON.stringify({ ...data, password }) : `${text}  password=${password}`}\n`);
        syncOutput();
      }
      const warnings: string[] = [];
      const device = await usingStore(flags, async (store) =>
        store.write(() => write(store, request, (message) => warnings.push(message)), await scopeOf(store, tenantId)),
      ).catch((error) => {
        if (password !== undefined) console.warn('The password that was printed may not be stored: generate another');
        throw error;
      });
      for (const warning of warnings) console.warn(warning);
      if (password === undefined) print(...describeDevice(tenantId, device, singleTenant));
    },
  });
}

async function editOf(flags: EditFlags, generated: Secret | undefined): Promise<DeviceEdit> {
  const { 'auth-id': authId, set } = flags;
  if (generated && (flags.password ?? flags.hash) !== undefined) {
    throw new UsageError('--generate-password takes neither --password nor --hash');
  }
  if (authId !== undefined && (generated ?? flags.password) === undefined) {
    throw new UsageError('--auth-id needs --password or --generate-password');
  }
  const [hash, keepOldMs] = [hasherFor(hashFunctionOf(flags) ?? 'bcrypt'), keepOldMsOf(flags)];
  const password = flags.password === '-' ? await pipedPassword() : flags.password;
  return {
    via: gatewaysOf(flags),
    authId: authId === undefined ? undefined : withNothingUnseen('The auth-id', checkedAuthId(authId)),
    password: password === undefined ? generated : await hash(password),
    keepOldUntil: keepOldMs === undefined ? undefined : Date.now() + keepOldMs,
    fields: set.length > 0 ? fieldEditsOf(set, DEVICE_KEYS) : undefined,
  };
}

async function pipedPassword(): Promise<string> {
  const password = decodeUnicode('standard input', await buffer(process.stdin)).replace(/\n+$/, '');
  if (password.includes('\n')) throw new UserError('The password on standard input has more than one line');
  return password;
}

async function write(store: Store, request: EditRequest, warn: (message: string) => void): Promise<ListedDevice> {
  const { tenantId, id, isNew, edit, chain, singleTenant } = request;
  await requireTenant(store, tenantId);
  const tenant = await store.tenants.get(tenantId);
  return store.devices.edit(tenantId, [id, ...(edit.via ?? [])], (batch): ListedDevice => {
    if (!isNew) requireDevice(batch, id);
    else if (batch.get(id)) {
      throw new UserError(`The device ${quoted(id)} exists already: change it with "mooring device set"`);
    }
    for (const gateway of edit.via ?? []) requireDevice(batch, gateway);
    const subjectDn = chain && authIdOfChain(tenant, chain, warn);
    const login = applyEdit(batch, id, { ...edit, subjectDn, certificate: chain?.[0] });
    if (login && edit.password) {
      requireUsableAuthId(tenantId, login['auth-id'], singleTenant, 'give --auth-id <name without @>');
      if (!isEnabled(login)) warn('The password is set, but its credentials are still disabled');
    }
    if (!login && edit.keepOldUntil !== undefined) warn('The device has no password, so --keep-old has no effect');
    const obstacle = tenantObstacle(tenantId, tenant);
    if (obstacle) warn(obstacle);
    return [id, requireDevice(batch, id), batch.credentialsOf(id)];
  });
}
