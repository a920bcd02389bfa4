import { applyEdit, requireDevice, requireTenant } from '../../bundled/registry/edits.ts';
import { removeDevice } from '../../bundled/registry/removal.ts';
import type { DeviceBatch } from '../../bundled/registry/store/device-batch.ts';
import type { Store } from '../../bundled/registry/store/store.ts';
import { DEFAULT_TENANT } from '../../hono/tenant-id.ts';
import { type CliCommand, type CommandGroup, defineCommand } from '../command.ts';
import { generateCommand, importCommand } from './device-bulk.ts';
import { editCommand } from './device-edit.ts';
import { exportCommand } from './device-export.ts';
import { TENANT_FLAGS, tenantOf } from './device-flags.ts';
import { STATUS_FLAGS, statusCommand, statusesOf, statusFilterOf, statusText } from './device-status.ts';
import { describeDevice } from './device-text.ts';
import { isSingleTenant, usingStore } from './registry-flags.ts';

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
  help: "List a tenant's devices\nWith any of the first four options, each line has the device's status.",
  flags: { ...STATUS_FLAGS, ...TENANT_FLAGS },
  run: ({ flags, print }) =>
    usingStore(flags, async (store) => {
      const [tenantId, singleTenant] = [tenantOf(flags), isSingleTenant()];
      if (tenantId !== DEFAULT_TENANT) await requireTenant(store, tenantId);
      const filter = statusFilterOf(flags);
      for await (const device of filter ? statusesOf(store, tenantId, filter) : store.devices.all(tenantId)) {
        if (!process.stdout.writable) break;
        if ('connected' in device) print(statusText(device), device);
        else print(...describeDevice(tenantId, device, singleTenant));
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
    remove: eachDevice('Remove devices and their credentials', 'removed', ({ tenantId }, id, store) =>
      removeDevice(store, tenantId, id),
    ),
    import: importCommand,
    export: exportCommand,
    generate: generateCommand,
  },
} satisfies CommandGroup;
