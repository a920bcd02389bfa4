import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { UserError } from '../util/user-error.ts';

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission is denied',
  EISDIR: 'it is a directory',
};

export function readBytes(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new UserError(`cannot read ${path}: ${CAUSES[code] ?? message}`);
  }
}

/** Text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark, and else Latin-1. Lines end in LF. */
export function decodeText(bytes: Buffer): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes).replaceAll(/\r\n?/g, '\n');
}

/** For a format that is never Latin-1, where another code page must not be guessed at. */
export function readUnicode(path: string): string {
  const bytes = readBytes(path);
  if (encodingOf(bytes) !== 'latin1') return decodeText(bytes);
  const line =
    bytes
      .toString()
      .split('\n')
      .findIndex((text) => text.includes('\uFFFD')) + 1;
  throw new UserError(`Line ${line} of ${path} is not UTF-8: save the file as UTF-8`);
}

function encodingOf(bytes: Buffer): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return isUtf8(bytes) ? 'utf-8' : 'latin1';
}

/** Runs `read`, and puts the setting's name before any `UserError` from it. */
export function blaming<Result>(settingName: string, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw error instanceof UserError ? new UserError(`${settingName}: ${error.message}`) : error;
  }
}
