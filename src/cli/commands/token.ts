import { existsSync } from 'node:fs';
import { requireTenant } from '../../bundled/registry/edits.ts';
import { noSuchTenant, quoted } from '../../bundled/registry/registry-error.ts';
import type { Store } from '../../bundled/registry/store/store.ts';
import type { TenantToken } from '../../bundled/registry/store/tokens.ts';
import { readToken } from '../../config/operator-token.ts';
import { DEFAULT_TENANT } from '../../hono/tenant-id.ts';
import { printable } from '../../util/printable.ts';
import { UserError } from '../../util/user-error.ts';
import { type CommandGroup, defineCommand, UsageError } from '../command.ts';
import { DATA_FLAGS, tokenSourceOf } from '../data-flags.ts';
import { usingStore, writingStore } from './registry-flags.ts';

const NAME = /^[\p{L}\p{N}][\p{L}\p{N} _.@-]{0,63}(?<! )$/u;

const show = defineCommand({
  help: `Print the operator's token
It opens the console and the registry's ports. MOORING_STATUS_TOKEN takes its place, if that is set.`,
  flags: DATA_FLAGS,
  run({ flags, print }) {
    const { configured, path } = tokenSourceOf(flags);
    // One made here could belong to the wrong user, or lie in a folder that no server uses.
    if (!configured && !existsSync(path)) {
      throw new UserError(`There is no token in ${path}. Start Mooring first, or run this as its user with --data-dir`);
    }
    const token = configured ?? readToken(path);
    print(token, { token });
  },
});

const add = defineCommand({
  operands: '<name>',
  help: `Make a token that reaches only one tenant's devices, and print it
It is stored as a hash, and cannot be shown again.`,
  flags: {
    tenant: { value: '<id>', help: 'Whose token it is. Required' },
    'read-only': { help: 'It changes nothing, sends no command, and gets only copies of messages' },
    ...DATA_FLAGS,
  },
  async run({ flags, operands: [name = ''], print }) {
    const { tenant, 'read-only': readOnly = false } = flags;
    if (tenant === undefined) throw new UsageError('Give --tenant: a token is for one tenant');
    if (!NAME.test(name))
      throw new UsageError("A token's name needs 1 to 64 letters and digits, or _ . @ - among them");
    const token = await writingStore(flags, async (store) => {
      await requireTenant(store, tenant);
      return store.tokens.add(tenant, name, readOnly);
    });
    print(token, { token, name, tenant, readOnly });
  },
});

const list = defineCommand({
  help: "List the tenants' tokens, without the tokens themselves",
  flags: { tenant: { value: '<id>', help: "Only this tenant's" }, ...DATA_FLAGS },
  async run({ flags, print }) {
    for (const token of await usingStore(flags, (store) => tokensOf(store, flags.tenant))) print(...describe(token));
  },
});

const remove = defineCommand({
  operands: '<name>',
  help: `Remove a tenant's token
It stops working within 2 s, also on connections that are open.`,
  flags: { tenant: { value: '<id>', help: 'Needed if several tenants have a token of this name' }, ...DATA_FLAGS },
  async run({ flags, operands: [name = ''], print }) {
    const { tenantId } = await writingStore(flags, async (store) => {
      const [token, second] = (await tokensOf(store, flags.tenant)).filter((one) => one.name === name);
      if (token === undefined) throw new UserError(`There is no token ${quoted(name)}: see "mooring token list"`);
      if (second !== undefined) throw new UserError(`Several tenants have a token ${quoted(name)}: give --tenant`);
      await store.tokens.remove(token);
      return token;
    });
    print(printable(`Removed the token ${name} of ${tenantId}`), { name, tenant: tenantId, removed: true });
  },
});

async function tokensOf(store: Store, tenantId: string | undefined): Promise<TenantToken[]> {
  if (tenantId !== undefined && tenantId !== DEFAULT_TENANT && !(await store.tenants.get(tenantId))) {
    throw noSuchTenant(tenantId);
  }
  return store.tokens.all(tenantId);
}

function describe({ name, tenantId, isReadOnly, createdAt }: TenantToken): [text: string, data: object] {
  const created = new Date(createdAt).toISOString().replace(/\.\d+/, '');
  const line = [name, `tenant=${tenantId}`, isReadOnly ? 'read-only' : 'read-write', `created=${created}`].join('  ');
  return [printable(line), { name, tenant: tenantId, readOnly: isReadOnly, created }];
}

export default {
  help: "Show the operator's token, and manage tenants' tokens",
  commands: { show, add, list, remove },
} satisfies CommandGroup;
