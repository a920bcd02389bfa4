import { readFileSync } from 'node:fs';
import { asBuffer } from '../util/byte-writer.ts';
import { UserError } from '../util/user-error.ts';
import { keptOr } from './kept-files.ts';

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission is denied',
  EISDIR: 'it is a directory',
};

export function readBytes(path: string): Buffer {
  try {
    return asBuffer(keptOr(path, () => readFileSync(path)));
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new UserError(`cannot read ${path}: ${CAUSES[code] ?? message}`);
  }
}

/** Runs `read`, and puts the setting's name before any `UserError` from it. */
export function blaming<Result>(settingName: string, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw error instanceof UserError ? new UserError(`${settingName}: ${error.message}`) : error;
  }
}
