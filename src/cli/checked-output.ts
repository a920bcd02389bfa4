// Standard output for what must not be lost. `console.log` says nothing of a full disk or a closed pipe.
import { fstatSync, fsyncSync } from 'node:fs';
import { messageOf } from '../hono/failure.ts';
import { UserError } from '../util/user-error.ts';

/** Resolves when the system has the text. The error's `cause` has the system's own. */
export async function writeChecked(text: string): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<Error | null | undefined>();
  process.stdout.write(text, resolve);
  const cause = await promise;
  if (cause) throw cannotWrite(cause);
}

/** If standard output is a file, puts it on the disk. */
export function syncOutput(): void {
  const { fd } = process.stdout;
  try {
    if (fstatSync(fd).isFile()) fsyncSync(fd);
  } catch (cause) {
    throw cannotWrite(cause);
  }
}

function cannotWrite(cause: unknown): UserError {
  const error = new UserError(`Cannot write to standard output: ${messageOf(cause).split(',')[0]}`);
  return Object.assign(error, { cause });
}
