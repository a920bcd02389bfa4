// The devices that a stored command is for.
import { createReadStream } from 'node:fs';
import { MAX_DEVICES } from '../../bundled/registry/commands/request.ts';
import { checkedId } from '../../bundled/registry/ids.ts';
import { readTable } from '../../bundled/registry/import/csv-table.ts';
import { Warnings } from '../../bundled/registry/import/warnings.ts';
import { quoted, RegistryError } from '../../bundled/registry/registry-error.ts';
import type { Store } from '../../bundled/registry/store/store.ts';
import { decodeUnicode } from '../../config/text.ts';
import { UserError } from '../../util/user-error.ts';

/** Room for an export of the most devices, with all of its columns. */
const MAX_FILE_BYTES = 64 * 1024 * 1024;

export interface DeviceList {
  /** Undefined if neither the file nor the command line names one. */
  readonly tenant: string | undefined;
  readonly devices: string[];
}

/** An id may have a comma in it, so a device that has the whole text as its id comes first. */
export async function devicesNamed(store: Store, tenant: string, text: string): Promise<string[]> {
  const ids = text.split(',').flatMap((id) => id.trim() || []);
  return ids.length === 0 || (!text.includes('\0') && (await store.devices.get(tenant, text))) ? [text] : ids;
}

export async function readDeviceList(path: string, givenTenant: string | undefined): Promise<DeviceList> {
  const name = path === '-' ? 'Standard input' : path;
  if (/\.(xlsx?|ods|numbers)$/i.test(path)) throw new UserError(`${path} is a workbook: save the sheet as "CSV UTF-8"`);
  const text = decodeUnicode(name, await readBytes(name, path === '-' ? process.stdin : createReadStream(path)));
  if (/^\s*(\{|\[\s*["{\]])/.test(text))
    throw new UserError(`${name} is JSON: give one device id on each line, or CSV`);
  const [devices, warnings] = [new Set<string>(), new Warnings()];
  let tenant = givenTenant;
  readTable(name, text, {
    columns: { 'device-id': ['device', 'id', 'devices', 'device-ids'], tenant: ['tenant-id'] },
    open: { example: '', columnOf: () => undefined },
    freeText: [],
    mayBeList: true,
    // Other columns are expected, as in the file that the devices were imported from.
    warn: (place, message) => place === name || warnings.add(place, message),
    progress() {},
    onRow({ cells }) {
      const named = cells.tenant?.trim();
      tenant ??= named;
      if (named !== undefined && named !== tenant) {
        throw new RegistryError(
          400,
          `A command is for one tenant, and ${quoted(named)} is not ${quoted(tenant ?? '')}`,
        );
      }
      if (cells['device-id'] === undefined) throw new RegistryError(400, 'The device-id is empty');
      devices.add(checkedId('device', cells['device-id'].trim()));
      if (devices.size > MAX_DEVICES) {
        throw new RegistryError(400, `A command is for at most ${MAX_DEVICES} devices: split the file`);
      }
    },
  });
  for (const line of warnings.lines()) console.warn(line);
  if (devices.size === 0) throw new UserError(`${name} names no device`);
  return { tenant, devices: [...devices] };
}

async function readBytes(name: string, source: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of source) {
      size += chunk.length;
      if (size > MAX_FILE_BYTES) break;
      chunks.push(chunk);
    }
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new UserError(`Cannot read ${name}: ${code === 'ENOENT' ? 'there is no such file' : code}`);
  }
  if (size > MAX_FILE_BYTES) throw new UserError(`${name} is larger than ${MAX_FILE_BYTES / 2 ** 20} MiB`);
  return Buffer.concat(chunks);
}
