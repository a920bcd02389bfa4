import { existsSync } from 'node:fs';
import { trustedCaOf } from '../../bundled/registry/certificates.ts';
import { type LastLogin, SECRET_AGES } from '../../bundled/registry/last-login.ts';
import { noSuchDevice, quoted } from '../../bundled/registry/registry-error.ts';
import type { DeviceStatus, StatusFilter } from '../../bundled/registry/store/device-status.ts';
import type { Store } from '../../bundled/registry/store/store.ts';
import { duration } from '../../config/value-types.ts';
import { caFingerprint } from '../../pki/fingerprints.ts';
import { printable } from '../../util/printable.ts';
import { defineCommand, type FlagValues, UsageError } from '../command.ts';
import { TENANT_FLAGS, tenantOf } from './device-flags.ts';
import { readCertificates, usingStore } from './registry-flags.ts';

const PAGE_SIZE = 500;

export const STATUS_FLAGS = {
  'silent-for': { value: '<duration>', help: 'Only those that were not seen for so long, such as 24h, or never' },
  connected: { value: '<true|false>', help: 'Only those that are connected, or only the others' },
  secret: {
    value: '<old|current>',
    help: 'Only those that last logged in with a replaced password or key, or the newest',
  },
  ca: { value: '<ca>', help: 'Only those that last logged in by this CA: its file, subject or ca-id' },
} as const;

export const statusCommand = defineCommand({
  operands: '<device>',
  help: 'Show whether a device is connected, when it was last seen, how it logged in, and why it last dropped or was refused',
  flags: TENANT_FLAGS,
  run: ({ flags, operands: [id = ''], print }) =>
    usingStore(flags, async (store) => {
      const tenantId = tenantOf(flags);
      if (!(await store.devices.get(tenantId, id))) {
        throw noSuchDevice(tenantId, id);
      }
      for (const status of await store.read(() => store.deviceStatus.of(tenantId, [id])))
        print(statusText(status), status);
    }),
});

/** Undefined without any of the flags. */
export function statusFilterOf(flags: FlagValues<typeof STATUS_FLAGS>): StatusFilter | undefined {
  const { 'silent-for': silentFor, connected, ca } = flags;
  if ((silentFor ?? connected ?? flags.secret ?? ca) === undefined) return undefined;
  const secret = SECRET_AGES.find((age) => age === flags.secret);
  if (secret !== flags.secret) throw new UsageError('--secret must be old or current');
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
    secret,
    ca: ca !== undefined && existsSync(ca) ? caIdIn(ca) : ca,
  };
}

function caIdIn(path: string): string {
  const [ca, another] = readCertificates('--ca', path).map(({ der }) => trustedCaOf(der));
  if (ca === undefined || another) throw new UsageError(`--ca: ${path} must have one certificate`);
  return caFingerprint(ca['public-key']);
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
    value === undefined
      ? []
      : [
          `${name}=${typeof value === 'string' ? value : `${value.at} (${'reason' in value ? value.reason : proofText(value)})`}`,
        ],
  );
  return printable([id, connected ? 'connected' : 'disconnected', ...fields].join('  '));
}

function proofText({ type, secret, 'not-after': end, ca, 'ca-id': caId }: LastLogin): string {
  if (caId !== undefined) return `${ca === undefined ? '' : `CA ${ca}, `}ca-id ${caId}`;
  return `${secret} ${type === 'rpk' ? 'key' : 'password'}${end === undefined ? '' : `, valid until ${end}`}`;
}
