// From the bytes of a file to its text.
import { UserError } from '../util/user-error.ts';
import { readBytes } from './files.ts';

const ENCODING_BY_MARK: Readonly<Record<string, string>> = { fffe: 'utf-16le', feff: 'utf-16be' };
/** The decoder's sign for bytes that it cannot read, and controls that no editor writes. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what is looked for
const NOT_TEXT = /[\ufffd\0-\x08\x0e-\x1a]/;

/** UTF-8, unless a byte order mark says UTF-16. Lines end in LF. */
export function decodeUnicode(name: string, bytes: Buffer): string {
  const decoded = new TextDecoder(ENCODING_BY_MARK[bytes.toString('hex', 0, 2)]).decode(bytes);
  const text = decoded.replaceAll(/\r\n?/g, '\n');
  const fault = text.search(NOT_TEXT);
  if (fault < 0) return text;
  throw new UserError(`${name}, line ${lineAt(text, fault)}: This is not UTF-8 text; save the file as UTF-8`);
}

export function readText(path: string): string {
  return decodeUnicode(path, readBytes(path));
}

export function lineAt(text: string, position: number): number {
  return text.slice(0, position).split('\n').length;
}
