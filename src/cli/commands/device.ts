import { buffer } from 'node:stream/consumers';
import { authIdOfChain } from '../../bundled/registry/certificate-login.ts';
import { applyEdit, type DeviceEdit, requireDevice, requireTenant, scopeOf } from '../../bundled/registry/edits.ts';
import { checkedAuthId, checkedId, checkedNewId, withNothingUnseen } from '../../bundled/registry/ids.ts';
import { DEVICE_KEYS } from '../../bundled/registry/keys.ts';
import { requireUsableAuthId, tenantObstacle, userNameOf } from '../../bundled/registry/logins.ts';
import { hasherFor } from '../../bundled/registry/passwords.ts';
import { isEnabled, PASSWORD_TYPE } from '../../bundled/registry/records.ts';
import { quoted } from '../../bundled/registry/registry-error.ts';
import type { DeviceBatch } from '../../bundled/registry/store/device-batch.ts';
import type { ListedDevice } from '../../bundled/registry/store/devices.ts';
import type { Store } from '../../bundled/registry/store/store.ts';
import { decodeUnicode } from '../../config/text.ts';
import { DEFAULT_TENANT } from '../../hono/tenant-id.ts';
import { printable } from '../../util/printable.ts';
import { UserError } from '../../util/user-error.ts';
import { type CliCommand, type CommandGroup, defineCommand, type FlagValues, UsageError } from '../command.ts';
import { generateCommand, importCommand } from './device-bulk.ts';
import { gatewaysOf, HASH_FLAGS, hashFunctionOf, TENANT_FLAGS, tenantOf, VIA_FLAGS } from './device-flags.ts';
import { STATUS_FLAGS, statusCommand, statusesOf, statusFilterOf, statusText } from './device-status.ts';
import { fieldEditsOf, setFlag, shownFields } from './field-flags.ts';
import { isSingleTenant, readCertificates, usingStore } from './registry-flags.ts';

const EDIT_FLAGS = {
  password: { value: '<password>', help: 'Its password; "-" reads it from standard input' },
  'auth-id': { value: '<name>', help: 'The part of its username before the @ (the device id)' },
  cert: { value: '<file>', help: "Its client certificate, from one of the tenant's CAs. Older ones no longer log in" },
  ...VIA_FLAGS,
  set: setFlag('downstream-message-mapper=protobuf:farm.Reading'),
  ...HASH_FLAGS,
  ...TENANT_FLAGS,
} as const;

const SHOWN_FIELDS = ['downstream-message-mapper', 'upstream-message-mapper'];

async function editOf(flags: FlagValues<typeof EDIT_FLAGS>): Promise<DeviceEdit> {
  const { 'auth-id': authId, set } = flags;
  if (authId !== undefined && flags.password === undefined) throw new UsageError('--auth-id needs --password');
  const hashFunction = hashFunctionOf(flags);
  const password = flags.password === '-' ? await pipedPassword() : flags.password;
  return {
    via: gatewaysOf(flags),
    authId: authId === undefined ? undefined : withNothingUnseen('The auth-id', checkedAuthId(authId)),
    password: password === undefined ? undefined : await hasherFor(hashFunction)(password),
    fields: set.length > 0 ? fieldEditsOf(set, DEVICE_KEYS) : undefined,
  };
}

async function pipedPassword(): Promise<string> {
  const password = decodeUnicode('standard input', await buffer(process.stdin)).replace(/\n+$/, '');
  if (password.includes('\n')) throw new UserError('The password on standard input has more than one line');
  return password;
}

/** A line of text and the same as data. Neither has a secret. */
function describe(
  tenantId: string,
  [id, device, logins]: ListedDevice,
  singleTenant: boolean,
): [text: string, data: object] {
  const credentials = logins.map(({ type, 'auth-id': authId }) => ({ type, authId }));
  const { via = [] } = device;
  const [fieldTexts, fields] = shownFields(device, SHOWN_FIELDS);
  const parts = [
    id,
    isEnabled(device) ? 'enabled' : 'disabled',
    ...credentials.map(({ type, authId }) =>
      type === PASSWORD_TYPE ? `username=${userNameOf(tenantId, authId, singleTenant)}` : `${type}=${authId}`,
    ),
    ...(via.length > 0 ? [`via=${via.join(',')}`] : []),
    ...fieldTexts,
  ];
  return [
    printable(parts.join('  ')),
    { tenant: tenantId, device: id, enabled: isEnabled(device), via, credentials, ...fields },
  ];
}

function editCommand(help: string, isNew: boolean): CliCommand {
  return defineCommand({
    operands: '<device>',
    help,
    flags: EDIT_FLAGS,
    async run({ flags, operands: [given = ''], print }) {
      const id = (isNew ? checkedNewId : checkedId)('device', given);
      const [tenantId, edit] = [tenantOf(flags), await editOf(flags)];
      const chain = flags.cert === undefined ? undefined : readCertificates('--cert', flags.cert);
      const singleTenant = isSingleTenant();
      const warnings: string[] = [];
      if (!isNew && !chain && Object.values(edit).every((value) => value === undefined)) {
        throw new UsageError('Give --password, --cert, --via or --set');
      }
      async function write(store: Store): Promise<ListedDevice> {
        await requireTenant(store, tenantId);
        const tenant = await store.tenants.get(tenantId);
        return store.devices.edit(tenantId, [id, ...(edit.via ?? [])], (batch): ListedDevice => {
          if (!isNew) requireDevice(batch, id);
          else if (batch.get(id)) {
            throw new UserError(`The device ${quoted(id)} exists already: change it with "mooring device set"`);
          }
          for (const gateway of edit.via ?? []) requireDevice(batch, gateway);
          const subjectDn = chain && authIdOfChain(tenant, chain, (message) => warnings.push(message));
          const login = applyEdit(batch, id, { ...edit, subjectDn, certificate: chain?.[0] });
          if (login) requireUsableAuthId(tenantId, login['auth-id'], singleTenant, 'give --auth-id <name without @>');
          if (login && !isEnabled(login)) warnings.push('The password is set, but its credentials are still disabled');
          const obstacle = tenantObstacle(tenantId, tenant);
          if (obstacle) warnings.push(obstacle);
          return [id, requireDevice(batch, id), batch.credentialsOf(id)];
        });
      }
      const device = await usingStore(flags, async (store) =>
        store.write(() => write(store), await scopeOf(store, tenantId)),
      );
      for (const warning of warnings) console.warn(warning);
      print(...describe(tenantId, device, singleTenant));
    },
  });
}

function eachDevice(
  help: string,
  done: string,
  change: (batch: DeviceBatch, id: string, store: Store) => unknown,
): CliCommand {
  return defineCommand({
    operands: '<device...>',
    help,
    flags: TENANT_FLAGS,
    async run({ flags, operands, print }) {
      const [tenantId, ids] = [tenantOf(flags), new Set(operands)];
      await usingStore(flags, (store) =>
        store.devices.edit(tenantId, ids, async (batch) => {
          for (const id of ids) {
            requireDevice(batch, id);
            await change(batch, id, store);
          }
        }),
      );
      for (const id of ids) print(`${id}  ${done}`, { tenant: tenantId, device: id, result: done });
    },
  });
}

const list = defineCommand({
  help: "List a tenant's devices\nWith --silent-for or --connected, each line has the device's status.",
  flags: { ...STATUS_FLAGS, ...TENANT_FLAGS },
  run: ({ flags, print }) =>
    usingStore(flags, async (store) => {
      const [tenantId, singleTenant] = [tenantOf(flags), isSingleTenant()];
      if (tenantId !== DEFAULT_TENANT) await requireTenant(store, tenantId);
      const filter = statusFilterOf(flags);
      for await (const device of filter ? statusesOf(store, tenantId, filter) : store.devices.all(tenantId)) {
        if (!process.stdout.writable) break;
        if ('connected' in device) print(statusText(device), device);
        else print(...describe(tenantId, device, singleTenant));
      }
    }),
});

export default {
  help: `Manage the devices of the bundled registry
A running sandbox or registry with the same data directory or database sees each change at once.`,
  commands: {
    add: editCommand('Add a device', true),
    set: editCommand("Change a device's password, certificate, gateways, mappers or other fields", false),
    list,
    status: statusCommand,
    disable: eachDevice('Disconnect devices and keep them out', 'disabled', (batch, id) =>
      applyEdit(batch, id, { enabled: false }),
    ),
    enable: eachDevice('Let disabled devices in again', 'enabled', (batch, id) =>
      applyEdit(batch, id, { enabled: true }),
    ),
    remove: eachDevice('Remove devices and their credentials', 'removed', ({ tenantId }, id, { devices }) =>
      devices.remove(tenantId, id),
    ),
    import: importCommand,
    generate: generateCommand,
  },
} satisfies CommandGroup;
