import { cancelCommand, showCommand, showCommands } from '../../bundled/registry/commands/stored-commands.ts';
import { MAX_TTL_SECONDS } from '../../bundled/registry/commands/submit.ts';
import { checkedId } from '../../bundled/registry/ids.ts';
import { quoted } from '../../bundled/registry/registry-error.ts';
import { printable } from '../../util/printable.ts';
import { UserError } from '../../util/user-error.ts';
import { type CommandGroup, defineCommand, secondsOf, UsageError, wholeNumber } from '../command.ts';
import {
  commandLines,
  deliveryLine,
  followCommand,
  isOpen,
  summaryLine,
  warnIfNobodyDelivers,
} from './command-results.ts';
import { moveCommand } from './commands-move.ts';
import { TENANT_FLAGS, tenantOf } from './device-flags.ts';
import { usingStore } from './registry-flags.ts';

const MAX_PAGE_SIZE = 200;

const list = defineCommand({
  help: "List a tenant's stored commands, the newest first",
  flags: {
    device: { value: '<id>', help: "Only this device's, each with what became of it there" },
    limit: { value: '<n>', help: `How many, at most ${MAX_PAGE_SIZE} (30)` },
    offset: { value: '<n>', help: 'How many of the newest to leave out (0)' },
    ...TENANT_FLAGS,
  },
  async run({ flags, print }) {
    const pageSize = wholeNumber('limit', flags.limit ?? '30', 1, MAX_PAGE_SIZE);
    const pageOffset = wholeNumber('offset', flags.offset ?? '0', 0, 2 ** 31 - 1);
    await usingStore(flags, async (store) => {
      const page = { pageSize, pageOffset };
      const { total, result } = await showCommands(store, tenantOf(flags), deviceOf(flags), page);
      for (const view of result) {
        const [delivery] = view.devices;
        print(delivery ? `${view.id}  ${printable(view.name)}  ${deliveryLine(delivery)}` : summaryLine(view), view);
      }
      const next = pageOffset + result.length;
      if (next < total) console.error(`There are ${total - next} more: use --offset ${next}`);
      if (result.some(isOpen)) await warnIfNobodyDelivers(store);
    });
  },
});

const show = defineCommand({
  operands: '<id>',
  help: `Show what became of a stored command at each of its devices
With --wait, the exit code is 0 if all devices have succeeded, 1 if any has failed, and 3 if some are still awaited.`,
  flags: {
    device: { value: '<id>', help: 'List only this device' },
    wait: { value: '<duration>', help: 'First wait so long for all devices to finish, such as 0, 30s or 1h' },
    ...TENANT_FLAGS,
  },
  async run({ flags, operands: [id = ''], print }) {
    const [tenant, device] = [tenantOf(flags), deviceOf(flags)];
    const seconds = flags.wait === undefined ? undefined : secondsOf('wait', flags.wait, 0, MAX_TTL_SECONDS);
    if (seconds !== undefined && device !== undefined) throw new UsageError('--wait is for all devices, not --device');
    await usingStore(flags, async (store) => {
      const view = await showCommand(store, tenant, id, device);
      if (device !== undefined && view.devices.length === 0) {
        throw new UserError(`The command is not for the device ${quoted(device)}`);
      }
      if (isOpen(view)) await warnIfNobodyDelivers(store);
      if (seconds === undefined) print(commandLines(view), view);
      else await followCommand(store, { tenant, id }, seconds * 1000, print);
    });
  },
});

const cancel = defineCommand({
  operands: '<id>',
  help: 'Cancel a stored command for the devices that do not have it yet',
  flags: TENANT_FLAGS,
  run: ({ flags, operands: [id = ''], print }) =>
    usingStore(flags, async (store) => {
      await cancelCommand(store, tenantOf(flags), id);
      const view = await showCommand(store, tenantOf(flags), id);
      print(commandLines(view), view);
    }),
});

function deviceOf({ device }: { device: string | undefined }): string | undefined {
  return device === undefined ? undefined : checkedId('device', device);
}

export default {
  help: `List, show and cancel the commands that are stored in the bundled registry
"mooring command --queue" stores one.`,
  commands: { list, show, cancel, move: moveCommand },
} satisfies CommandGroup;
