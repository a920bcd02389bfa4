// A backup is lines of JSON, compressed with gzip: a head, then `[table, row]` for each row, then the number of rows.
// gzip's checksum shows damage, and the last line that the backup was finished.

import { randomUUID } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { rename, rm, stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { isObject } from '../../../hono/json.ts';
import { UserError } from '../../../util/user-error.ts';
import { joined } from '../new-file.ts';
import type { Progress } from '../progress.ts';
import type { Row } from '../store/database.ts';

const FORMAT = 'mooring-backup';
/** Raise it with each release that changes the tables. A backup that lacks a table restores it empty. */
const VERSION = 1;

export type TableRow = [table: string, row: Row];

/** The file appears whole or not at all, and only its owner can read it. */
export async function writeBackup(path: string, rows: AsyncIterable<TableRow>): Promise<void> {
  await requireReplaceable(path);
  const draft = `${path}.${randomUUID()}.partial`;
  try {
    const file = createWriteStream(draft, { flags: 'wx', mode: 0o600, flush: true });
    await pipeline(joined(linesFor(rows)), createGzip({ level: 1 }), file);
    await rename(draft, path);
  } catch (error) {
    throw isFileError(error) ? new UserError(`Cannot write ${path}: ${causeOf(error, 'folder')}`) : error;
  } finally {
    await rm(draft, { force: true }).catch(() => {});
  }
}

/** Only its end shows that the file is sound. */
export async function* readBackup(path: string, progress?: Progress): AsyncGenerator<TableRow> {
  let count: number | undefined;
  let isFinished = false;
  const fault = (): UserError =>
    new UserError(
      `${path} ${count === undefined ? 'is not a backup of Mooring, or is damaged' : 'is damaged or cut short'}`,
    );
  try {
    for await (const line of linesOf(path, progress)) {
      const value = JSON.parse(line);
      if (count === undefined && value?.format === FORMAT) {
        if (value.version > VERSION) throw new UserError(`${path} is from a newer Mooring: upgrade this one`);
        count = 0;
      } else if (count === undefined || isFinished) throw fault();
      else if (value?.rows === count) isFinished = true;
      else {
        count++;
        yield [value[0], mapValues(value[1], decoded)];
      }
    }
  } catch (error) {
    if (error instanceof UserError) throw error;
    throw isFileError(error) ? new UserError(`Cannot read ${path}: ${causeOf(error, 'file')}`) : fault();
  }
  if (!isFinished) throw fault();
}

async function* linesFor(rows: AsyncIterable<TableRow>): AsyncGenerator<string> {
  yield lineOf({ format: FORMAT, version: VERSION, 'made-at': new Date() });
  let count = 0;
  for await (const [table, row] of rows) {
    count++;
    yield lineOf([table, mapValues(row, encoded)]);
  }
  yield lineOf({ rows: count });
}

function lineOf(value: unknown): string {
  return `${JSON.stringify(value)}\n`;
}

/** Not with readline, which also ends a line at Unicode's separators. */
async function* linesOf(path: string, progress?: Progress): AsyncGenerator<string> {
  const { size } = await stat(path);
  const text = createGunzip().setEncoding('utf8');
  // A failure also ends the loop.
  pipeline(createReadStream(path), text).catch(() => {});
  let rest = '';
  for await (const chunk of text) {
    const lines = (rest + chunk).split('\n');
    rest = lines.pop() as string;
    yield* lines;
    progress?.('Restoring', text.bytesWritten, size);
  }
}

function encoded(value: unknown): unknown {
  return value instanceof Uint8Array ? { base64: value.toBase64() } : value;
}

function decoded(value: unknown): unknown {
  return isObject(value) ? Buffer.from(value.base64 as string, 'base64') : value;
}

function mapValues(row: Row, map: (value: unknown) => unknown): Row {
  return Object.fromEntries(Object.entries(row).map(([column, value]) => [column, map(value)]));
}

/** A slip of the hand must not put a backup in the place of the registry itself, or of a device such as /dev/stdout. */
async function requireReplaceable(path: string): Promise<void> {
  const stats = await stat(path).catch(() => undefined);
  if (stats === undefined || (stats.isFile() && stats.size === 0)) return;
  const rows = readBackup(path);
  const isBackup = stats.isFile() && (await rows.next().catch(() => undefined)) !== undefined;
  await rows.return(undefined);
  if (!isBackup) throw new UserError(`${path} exists and is not a backup: give another name`);
}

function isFileError(error: unknown): error is NodeJS.ErrnoException {
  return error instanceof Error && 'syscall' in error;
}

function causeOf({ code, message }: NodeJS.ErrnoException, missing: string): string {
  return code === 'ENOENT' ? `there is no such ${missing}` : (message.split(',')[0] as string);
}
