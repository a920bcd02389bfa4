import { quoted } from '../../bundled/registry/registry-error.ts';
import type { DeviceStatus, StatusFilter } from '../../bundled/registry/store/device-status.ts';
import type { Store } from '../../bundled/registry/store/store.ts';
import { duration } from '../../config/value-types.ts';
import { printable } from '../../util/printable.ts';
import { UserError } from '../../util/user-error.ts';
import { defineCommand, type FlagValues, UsageError } from '../command.ts';
import { TENANT_FLAGS, tenantOf } from './device-flags.ts';
import { usingStore } from './registry-flags.ts';

const PAGE_SIZE = 500;

export const STATUS_FLAGS = {
  'silent-for': { value: '<duration>', help: 'Only those that were not seen for so long, such as 24h, or never' },
  connected: { value: '<true|false>', help: 'Only those that are connected, or only the others' },
} as const;

export const statusCommand = defineCommand({
  operands: '<device>',
  help: 'Show whether a device is connected, when it was last seen, and why it last dropped or was refused',
  flags: TENANT_FLAGS,
  run: ({ flags, operands: [id = ''], print }) =>
    usingStore(flags, async (store) => {
      const tenantId = tenantOf(flags);
      if (!(await store.devices.get(tenantId, id))) {
        throw new UserError(`There is no device ${quoted(id)} in the tenant ${quoted(tenantId)}`);
      }
      for (const status of await store.read(() => store.deviceStatus.of(tenantId, [id])))
        print(statusText(status), status);
    }),
});

/** Undefined without any of the flags. */
export function statusFilterOf(flags: FlagValues<typeof STATUS_FLAGS>): StatusFilter | undefined {
  const { 'silent-for': silentFor, connected } = flags;
  if (silentFor === undefined && connected === undefined) return undefined;
  if (connected !== undefined && connected !== 'true' && connected !== 'false') {
    throw new UsageError('--connected must be true or false');
  }
  const silentMs = silentFor === undefined ? undefined : duration('s', 0, Date.now()).parse(silentFor);
  if (silentFor !== undefined && silentMs === undefined) {
    throw new UsageError(`--silent-for must be a duration such as 90m, 24h or 30d, not ${quoted(silentFor)}`);
  }
  return {
    silentSince: silentMs === undefined ? undefined : Date.now() - silentMs,
    connected: connected === undefined ? undefined : connected === 'true',
  };
}

export async function* statusesOf(store: Store, tenantId: string, filter: StatusFilter): AsyncGenerator<DeviceStatus> {
  const { deviceStatus } = store;
  for (let after: string | undefined = ''; after !== undefined; ) {
    const page = { size: PAGE_SIZE, after };
    const statuses: DeviceStatus[] = await store.read(async () =>
      deviceStatus.of(tenantId, await deviceStatus.find(tenantId, filter, page)),
    );
    yield* statuses;
    after = statuses[PAGE_SIZE - 1]?.['device-id'];
  }
}

export function statusText(status: DeviceStatus): string {
  const { 'device-id': id, connected, 'last-seen': lastSeen = 'never', ...rest } = status;
  const fields = Object.entries({ 'last-seen': lastSeen, ...rest }).flatMap(([name, value]) =>
    value === undefined ? [] : [`${name}=${typeof value === 'string' ? value : `${value.at} (${value.reason})`}`],
  );
  return printable([id, connected ? 'connected' : 'disconnected', ...fields].join('  '));
}
