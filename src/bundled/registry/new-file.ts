// Files that a command hands out. They never take the place of another, which may hold the only copy of passwords.
import { access, constants, lstat, open, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { UserError } from '../../util/user-error.ts';

const CHARACTERS_PER_WRITE = 256 * 1024;

/** Finds before a long job what would fail at its end. */
export async function requireCreatable(path: string): Promise<void> {
  if (await lstat(path).catch(() => undefined)) throw cannotWrite(path, { code: 'EEXIST' });
  await access(dirname(path), constants.W_OK).catch((error) => Promise.reject(cannotWrite(path, error)));
}

/** Only its owner can read it. When this resolves it is on the disk, and when this fails it is gone. */
export async function writeNewFile(path: string, lines: Iterable<string> | AsyncIterable<string>): Promise<void> {
  const file = await open(path, 'wx', 0o600).catch((error) => Promise.reject(cannotWrite(path, error)));
  try {
    for await (const text of joined(lines)) await file.appendFile(text);
    await file.sync();
    await file.close();
    await syncFolder(dirname(path));
  } catch (error) {
    await file.close();
    await rm(path, { force: true });
    throw error instanceof Error && 'syscall' in error ? cannotWrite(path, error as NodeJS.ErrnoException) : error;
  }
}

export async function* joined(lines: Iterable<string> | AsyncIterable<string>): AsyncGenerator<string> {
  let text = '';
  for await (const line of lines) {
    text += line;
    if (text.length < CHARACTERS_PER_WRITE) continue;
    yield text;
    text = '';
  }
  yield text;
}

/** A file's name outlasts a power cut only once its folder is synced, which not every system can do. */
async function syncFolder(path: string): Promise<void> {
  try {
    await using folder = await open(path);
    await folder.sync();
  } catch (error) {
    if (['EIO', 'ENOSPC'].includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
  }
}

function cannotWrite(path: string, { code, message = '' }: Partial<NodeJS.ErrnoException>): UserError {
  if (code === 'EEXIST') return new UserError(`${path} exists already, and is never replaced: give another name`);
  return new UserError(
    `Cannot write ${path}: ${code === 'ENOENT' ? 'there is no such folder' : message.split(',')[0]}`,
  );
}
