import { applyEdit, requireDevice, requireTenant } from '../../bundled/registry/edits.ts';
import { checkedId } from '../../bundled/registry/ids.ts';
import type { Generation } from '../../bundled/registry/import/generated-passwords.ts';
import { type ImportReport, importFiles } from '../../bundled/registry/import/import.ts';
import type { DeviceRecord } from '../../bundled/registry/import/record.ts';
import { replacementLines } from '../../bundled/registry/import/report.ts';
import { writeEntries } from '../../bundled/registry/import/writing.ts';
import { requireUsableAuthId, tenantObstacle, userNameOf } from '../../bundled/registry/logins.ts';
import { digestPassword } from '../../bundled/registry/passwords.ts';
import { withStore } from '../../bundled/registry/store/store.ts';
import { defineCommand, type FlagValues, UsageError, wholeNumber } from '../command.ts';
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
import { isSingleTenant, locationOf, usingStore } from './registry-flags.ts';
import { withProgressBar } from './registry-progress.ts';

const MAX_GENERATED = 10_000_000;

const IMPORT_FLAGS = {
  'generate-passwords': {
    value: '<file>',
    help: 'Give devices without a login a password, saved in this new CSV file',
  },
  rotate: { help: 'Generate one also for the devices that have a password. It needs --keep-old' },
  ...KEEP_OLD_FLAGS,
  'dry-run': { help: 'Check and report in the same way, but change nothing' },
  ...HASH_FLAGS,
  ...TENANT_FLAGS,
} as const;

export const importCommand = defineCommand({
  operands: '<file-or-folder...>',
  help: `Import Hono's JSON files or a CSV file of devices
Either everything is imported or nothing is. A JSON entry replaces the stored record; a CSV row updates it.
A CSV file names its columns in the first row: device-id, and any of tenant, auth-id, password or password-hash,
subject, via, enabled, ext.<field>. What is unchanged disconnects nobody.`,
  flags: IMPORT_FLAGS,
  async run({ flags, operands, print }) {
    const options = {
      tenantId: tenantOf(flags),
      hashFunction: hashFunctionOf(flags),
      keepOldMs: keepOldMsOf(flags),
      generation: generationOf(flags),
      singleTenant: isSingleTenant(),
    };
    const report = await withStore(
      locationOf(flags),
      (store) => withProgressBar((progress) => importFiles(store, operands, { ...options, progress })),
      flags['dry-run'],
    );
    const { counts, unchanged, replaced, passwords, warnings } = report;
    for (const warning of warnings) console.warn(warning);
    const data = { ...counts, unchanged, replaced, warnings, ...(options.generation && passwords) };
    print(reportLines(report, options.generation).join('\n'), data);
    if (flags['dry-run']) console.warn('This was a dry run: nothing was changed');
  },
});

function generationOf(flags: FlagValues<typeof IMPORT_FLAGS>): Generation | undefined {
  const { 'generate-passwords': file, rotate: rotates } = flags;
  if (file === '' || file === '-') throw new UsageError('--generate-passwords needs the name of a new file');
  if (rotates && file === undefined) throw new UsageError('--rotate needs --generate-passwords <file>');
  if (rotates && flags['keep-old'] === undefined) {
    throw new UsageError('--rotate needs --keep-old, such as 7d. With 0, the devices are disconnected at once');
  }
  return file === undefined ? undefined : { file, rotates };
}

function reportLines({ counts, unchanged, replaced, passwords }: ImportReport, generation?: Generation): string[] {
  const parts = Object.entries(counts).flatMap(([kind, count]) => (count > 0 ? [`${kind}: ${count}`] : []));
  const lines = [parts.length > 0 ? `Imported ${parts.join(', ')}` : 'There was nothing to import'];
  const { generated, rotated } = passwords;
  if (unchanged > 0) lines.push(`Unchanged: ${unchanged}`);
  lines.push(...replacementLines(replaced));
  if (generation === undefined) return lines;
  if (generated === 0) return [...lines, `No device needs a password, so ${generation.file} is not written`];
  return [
    ...lines,
    `Generated passwords: ${generated}${rotated > 0 ? `, replacing ${rotated}` : ''}, in ${generation.file}`,
  ];
}

export const generateCommand = defineCommand({
  operands: '<count>',
  help: `Add numbered devices for a load test
%i stands for the number, as in emqtt-bench. The auth-id is the device id, and passwords are hashed with sha-256.`,
  flags: {
    password: { value: '<template>', help: 'Required, such as secret or secret-%i' },
    id: { value: '<template>', help: 'The device id (load-%i)' },
    start: { value: '<number>', help: 'The first number (1)' },
    ...VIA_FLAGS,
    ...TENANT_FLAGS,
  },
  async run({ flags, operands: [countText = ''], print }) {
    const { id = 'load-%i', password = '' } = flags;
    const count = Number(countText);
    if (!/^\d+$/.test(countText) || count < 1 || count > MAX_GENERATED) {
      throw new UsageError(`<count> must be a whole number from 1 to ${MAX_GENERATED}`);
    }
    if (password === '') throw new UsageError('--password is missing');
    if (!id.includes('%i')) throw new UsageError('--id must contain %i');
    const [tenantId, via] = [tenantOf(flags), gatewaysOf(flags)];
    const singleTenant = isSingleTenant();
    requireUsableAuthId(tenantId, id, singleTenant, 'give an --id without @');
    const start = wholeNumber('start', flags.start ?? '1', 0, 2 ** 32);
    const filled = (template: string, number: number): string => template.replaceAll('%i', String(number));

    function* entries(): Generator<DeviceRecord> {
      for (let number = start; number < start + count; number++) {
        const deviceId = checkedId('device', filled(id, number));
        const edit = { via, authId: deviceId, password: digestPassword(filled(password, number), 'sha-256') };
        const write: DeviceRecord['write'] = (batch) => applyEdit(batch, deviceId, edit);
        yield { kind: 'devices', place: deviceId, tenant: tenantId, device: deviceId, write };
      }
      for (const gateway of via ?? []) {
        const write: DeviceRecord['write'] = (batch) => requireDevice(batch, gateway);
        yield { kind: 'last', place: '--via', tenant: tenantId, device: gateway, write };
      }
    }

    let [done, replaced] = [0, 0];
    await usingStore(flags, async (store) => {
      await requireTenant(store, tenantId);
      const obstacle = tenantObstacle(tenantId, await store.tenants.get(tenantId));
      if (obstacle) console.warn(obstacle);
      await withProgressBar((progress) => {
        const write = (): Promise<void> =>
          writeEntries(store, entries(), (_entry, outcome) => {
            if (typeof outcome === 'object') replaced++;
            progress?.('Writing', Math.min(++done, count), count);
          });
        return store.write(write, { tenant: tenantId });
      });
    });
    const [first, last] = [filled(id, start), filled(id, start + count - 1)];
    const username = userNameOf(tenantId, id, singleTenant);
    const text = `Added ${first} to ${last}${replaced > 0 ? `, replacing ${replaced}` : ''}. They log in as ${username}`;
    print(text, { tenant: tenantId, count, first, last, username, replaced });
  },
});
