import { type FieldEdit, valueAt, withFields } from '../../bundled/registry/fields.ts';
import { checkedId, checkedNewId } from '../../bundled/registry/ids.ts';
import { TENANT_KEYS } from '../../bundled/registry/keys.ts';
import { startingNow } from '../../bundled/registry/quotas.ts';
import { isEnabled, type StoredTenant } from '../../bundled/registry/records.ts';
import { noSuchTenant, quoted } from '../../bundled/registry/registry-error.ts';
import { removeTenant } from '../../bundled/registry/removal.ts';
import type { Store } from '../../bundled/registry/store/store.ts';
import { parseTenant } from '../../bundled/registry/validation.ts';
import { parseTopicRules } from '../../hono/topic-rules.ts';
import { printable } from '../../util/printable.ts';
import { UserError } from '../../util/user-error.ts';
import { type CliCommand, type CommandGroup, defineCommand, type FlagValues, UsageError } from '../command.ts';
import { DATA_FLAGS } from '../data-flags.ts';
import { importCommand } from './device-bulk.ts';
import { fieldEditsOf, setFlag, shownFields } from './field-flags.ts';
import { readCertificates, usingStore, writingStore } from './registry-flags.ts';
import { applyCrlEdit, CRL_FLAGS, crlEditOf, describeCrls } from './tenant-crls.ts';
import topics, { readTopicRules } from './tenant-topics.ts';

const EDIT_FLAGS = {
  ca: { value: '<file>', repeatable: true, help: 'Trust the CA certificates in this file. Repeatable; "" for none' },
  'auto-provision': { help: 'Register each unknown device that has a certificate from one of these CAs' },
  ...CRL_FLAGS,
  alias: { value: '<name>', help: 'A second name, which devices can give as the TLS host name; "" for none' },
  topics: { value: '<file>', help: 'Replace its topic rules with the JSON list in this file; "" for none' },
  set: setFlag('resource-limits.max-connections=100'),
  ...DATA_FLAGS,
} as const;

const SHOWN_FIELDS = ['resource-limits', 'registration-limits', 'minimum-message-size', 'ext.protobuf'];

function editsOf({
  ca,
  alias,
  topics: rulesFile,
  set,
  'auto-provision': provisions,
}: FlagValues<typeof EDIT_FLAGS>): FieldEdit[] {
  const certificates = ca.filter((path) => path !== '').flatMap((path) => readCertificates('--ca', path));
  if (provisions && certificates.length === 0) throw new UsageError('--auto-provision needs --ca');
  for (const { subject, notAfter } of certificates) {
    if (notAfter < Date.now()) console.warn(`The CA ${quoted(subject)} has expired, so it lets no device in`);
  }
  const cas = certificates.map(({ der }) => ({
    cert: der.toString('base64'),
    'auto-provisioning-enabled': provisions,
  }));
  const edits = fieldEditsOf(set, TENANT_KEYS);
  if (ca.length > 0) edits.push([['trusted-ca'], cas]);
  if (alias !== undefined) edits.push([['alias'], alias || undefined]);
  if (rulesFile !== undefined)
    edits.push([['ext', 'topics'], rulesFile ? readTopicRules('--topics', rulesFile) : undefined]);
  return edits;
}

async function existing({ tenants }: Store, id: string): Promise<StoredTenant> {
  const tenant = await tenants.get(id);
  if (tenant === undefined) throw noSuchTenant(id);
  return tenant;
}

/** A line of text and the same as data. */
async function describe(store: Store, id: string): Promise<[text: string, data: object]> {
  const tenant = await existing(store, id);
  const [enabled, devices, { alias }] = [isEnabled(tenant), await store.devices.count(id), tenant];
  const cas = (tenant['trusted-ca'] ?? []).map((ca) => ca['subject-dn']);
  const parts = [id, enabled ? 'enabled' : 'disabled', `devices=${devices}`, alias && `alias=${alias}`];
  const rules = parseTopicRules(valueAt(tenant, ['ext', 'topics'])).rules.length || undefined;
  const [crlTexts, crls] = await describeCrls(store, id);
  const [fieldTexts, fields] = shownFields(tenant, SHOWN_FIELDS);
  const line = [
    ...[...parts, rules && `topic-rules=${rules}`].filter(Boolean),
    ...cas.map((name) => `ca=${name}`),
    ...crlTexts,
    ...fieldTexts,
  ].join('  ');
  return [printable(line), { tenant: id, enabled, devices, alias, cas, ...crls, 'topic-rules': rules, ...fields }];
}

function editCommand(help: string, isNew: boolean): CliCommand {
  return defineCommand({
    operands: '<tenant>',
    help,
    flags: EDIT_FLAGS,
    async run({ flags, operands: [given = ''], print }) {
      const [id, edits] = [(isNew ? checkedNewId : checkedId)('tenant', given), editsOf(flags)];
      const crlEdit = crlEditOf(flags.crl);
      if (!isNew && edits.length + flags.crl.length === 0)
        throw new UsageError('Give --ca, --crl, --alias, --topics or --set');
      const result = await writingStore(flags, async (store) => {
        if (isNew && (await store.tenants.get(id))) {
          throw new UserError(`The tenant ${quoted(id)} exists already: change it with "mooring tenant set"`);
        }
        const edited = withFields(isNew ? {} : await existing(store, id), edits);
        const setsLimits = edits.some(([[name]]) => name === 'resource-limits');
        const tenant = parseTenant(withFields(edited, setsLimits ? startingNow(edited) : []));
        await store.tenants.put(id, tenant);
        await applyCrlEdit(store, id, crlEdit);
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
      const result = await writingStore(flags, async (store) => {
        await store.tenants.put(id, { ...(await existing(store, id)), enabled });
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
    usingStore(flags, async (store) => {
      for (const id of await store.tenants.ids()) print(...(await describe(store, id)));
    }),
});

const remove = defineCommand({
  operands: '<tenant>',
  help: 'Remove a tenant',
  flags: { force: { help: 'Remove its devices and their credentials too' }, ...DATA_FLAGS },
  async run({ flags, operands: [id = ''], print }) {
    await usingStore(flags, (store) =>
      removeTenant(store, id, async () => {
        await existing(store, id);
        if (!flags.force && (await store.devices.count(id)) > 0) {
          throw new UserError(`The tenant ${quoted(id)} has devices: add --force to remove them too`);
        }
      }),
    );
    print(`${id}  removed`, { tenant: id, result: 'removed' });
  },
});

export default {
  help: `Manage the tenants of the bundled registry
A running sandbox or registry with the same data directory or database sees each change at once.`,
  commands: {
    add: editCommand('Add a tenant', true),
    set: editCommand("Change a tenant's CAs, CRLs, alias, topic rules, limits or other fields", false),
    list,
    topics,
    disable: switchCommand("Disconnect a tenant's devices and keep them out", false),
    enable: switchCommand("Let a disabled tenant's devices in again", true),
    remove,
    import: importCommand,
  },
} satisfies CommandGroup;
