import { checkedId } from '../../bundled/registry/ids.ts';
import { isEnabled, type StoredTenant } from '../../bundled/registry/records.ts';
import { quoted } from '../../bundled/registry/registry-error.ts';
import { removeTenant } from '../../bundled/registry/removal.ts';
import type { Store } from '../../bundled/registry/store/store.ts';
import { parseTenant } from '../../bundled/registry/validation.ts';
import { printable } from '../../util/printable.ts';
import { UserError } from '../../util/user-error.ts';
import { type CliCommand, type CommandGroup, defineCommand, type FlagValues, UsageError } from '../command.ts';
import { importCommand } from './device-bulk.ts';
import { DATA_FLAGS, readCertificates, usingStore, writingStore } from './registry-flags.ts';

const EDIT_FLAGS = {
  ca: { value: '<file>', repeatable: true, help: 'Trust the CA certificates in this file. Repeatable; "" for none' },
  'auto-provision': { help: 'Register each unknown device that has a certificate from one of these CAs' },
  alias: { value: '<name>', help: 'A second name, which devices can give as the TLS host name; "" for none' },
  ...DATA_FLAGS,
} as const;

function editOf({ ca, alias, 'auto-provision': provisions }: FlagValues<typeof EDIT_FLAGS>): StoredTenant {
  const cas = ca.filter((path) => path !== '').flatMap((path) => readCertificates('--ca', path));
  if (provisions && cas.length === 0) throw new UsageError('--auto-provision needs --ca');
  return {
    ...(ca.length > 0 && { 'trusted-ca': cas.map((one) => ({ ...one, 'auto-provisioning-enabled': provisions })) }),
    ...(alias !== undefined && { alias: alias || undefined }),
  };
}

function existing({ tenants }: Store, id: string): StoredTenant {
  const tenant = tenants.get(id);
  if (tenant === undefined) throw new UserError(`There is no tenant ${quoted(id)}`);
  return tenant;
}

/** A line of text and the same as data. */
function describe(store: Store, id: string): [text: string, data: object] {
  const tenant = existing(store, id);
  const [enabled, devices, { alias }] = [isEnabled(tenant), store.devices.count(id), tenant];
  const cas = (tenant['trusted-ca'] ?? []).map((ca) => ca['subject-dn']);
  const parts = [id, enabled ? 'enabled' : 'disabled', `devices=${devices}`, alias && `alias=${alias}`];
  const line = [...parts.filter(Boolean), ...cas.map((name) => `ca=${name}`)].join('  ');
  return [printable(line), { tenant: id, enabled, devices, alias, cas }];
}

function editCommand(help: string, isNew: boolean): CliCommand {
  return defineCommand({
    operands: '<tenant>',
    help,
    flags: EDIT_FLAGS,
    async run({ flags, operands: [given = ''], print }) {
      const [id, edit] = [checkedId('tenant', given), editOf(flags)];
      if (!isNew && Object.keys(edit).length === 0) throw new UsageError('Give --ca or --alias');
      const result = await writingStore(flags, (store) => {
        if (isNew && store.tenants.get(id)) {
          throw new UserError(`The tenant ${quoted(id)} exists already: change it with "mooring tenant set"`);
        }
        store.tenants.put(id, parseTenant({ ...(isNew ? {} : existing(store, id)), ...edit }));
        return describe(store, id);
      });
      print(...result);
    },
  });
}

function switchCommand(help: string, enabled: boolean): CliCommand {
  return defineCommand({
    operands: '<tenant>',
    help,
    flags: DATA_FLAGS,
    async run({ flags, operands: [id = ''], print }) {
      const result = await writingStore(flags, (store) => {
        store.tenants.put(id, { ...existing(store, id), enabled });
        return describe(store, id);
      });
      print(...result);
    },
  });
}

const list = defineCommand({
  help: 'List the tenants',
  flags: DATA_FLAGS,
  run: ({ flags, print }) =>
    usingStore(flags, (store) => {
      for (const id of store.tenants.ids()) print(...describe(store, id));
    }),
});

const remove = defineCommand({
  operands: '<tenant>',
  help: 'Remove a tenant',
  flags: { force: { help: 'Remove its devices and their credentials too' }, ...DATA_FLAGS },
  async run({ flags, operands: [id = ''], print }) {
    await usingStore(flags, (store) =>
      removeTenant(store, id, () => {
        existing(store, id);
        if (!flags.force && store.devices.count(id) > 0) {
          throw new UserError(`The tenant ${quoted(id)} has devices: add --force to remove them too`);
        }
      }),
    );
    print(`${id}  removed`, { tenant: id, result: 'removed' });
  },
});

export default {
  help: `Manage the tenants of the bundled registry
Limits, defaults and the rest of a tenant's JSON are set by import or through the management API.`,
  commands: {
    add: editCommand('Add a tenant', true),
    set: editCommand("Replace a tenant's CAs or alias", false),
    list,
    disable: switchCommand("Disconnect a tenant's devices and keep them out", false),
    enable: switchCommand("Let a disabled tenant's devices in again", true),
    remove,
    import: importCommand,
  },
} satisfies CommandGroup;
