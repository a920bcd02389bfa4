// From the bytes of a file to its text. Lines end in LF, and a byte that cannot be read is an error that names its line.
import { isAscii, isUtf8 } from 'node:buffer';
import { UserError } from '../util/user-error.ts';

/** Controls that no editor writes. NUL is what remains of text that was appended in another encoding. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what is looked for
const STRAY = /[\0-\x08\x0e-\x1a\p{Cs}]/u;
const COMMENT = /^\s*[#!]/;
const UTF8_CHARACTER = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}/;
/** DOS ends a text file with it. */
const END_OF_FILE_MARK = String.fromCharCode(0x1a);

/** UTF-8 or UTF-16, with or without a byte-order mark. One code page cannot be told from another, so none is guessed. */
export function decodeUnicode(name: string, bytes: Buffer): string {
  const text = decodeUtf16(name, bytes) ?? (isUtf8(bytes) ? bytes.toString() : undefined);
  if (text === undefined) throw notUtf8(name, byteLines(bytes).findIndex(isNotUtf8));
  return withoutStrays(name, tidied(text), () => false);
}

/** Java's own encoding for properties is Latin-1, so a file with no sign of UTF-8 is that. Comments may hold anything. */
export function decodeProperties(name: string, bytes: Buffer): string {
  const utf16 = decodeUtf16(name, bytes);
  const text = tidied(utf16 ?? bytes.toString());
  const isComment = commentFinder(text.split('\n'));
  if (utf16 !== undefined || isUtf8(bytes)) return withoutStrays(name, text, isComment);
  const lines = byteLines(bytes);
  const fault = lines.findIndex((line, at) => isNotUtf8(line) && !isComment(at));
  if (fault < 0) return withoutStrays(name, text, isComment);
  if (lines.some((line) => UTF8_CHARACTER.test(line))) throw notUtf8(name, fault);
  return withoutStrays(name, tidied(new TextDecoder('latin1').decode(bytes)), isComment);
}

function decodeUtf16(name: string, bytes: Buffer): string | undefined {
  const start = bytes.toString('latin1', 0, 4);
  if (start.startsWith('\0\0') || start.endsWith('\0\0')) throw notUtf8(name, 0);
  const isBigEndian = start.startsWith('\xfe\xff') || start[0] === '\0';
  if (!isBigEndian && !start.startsWith('\xff\xfe') && start[1] !== '\0') return undefined;
  const units = Buffer.from(bytes.subarray(0, bytes.length & ~1));
  const text = (isBigEndian ? units.swap16() : units).toString('utf16le');
  const lines = tidied(text).split('\n');
  // A line that was appended in a one-byte encoding reads as Chinese, and has its line end within a character.
  const last = Buffer.from(lines.at(-1) as string, 'utf16le');
  const isAppended = isAscii(last) && !last.includes(0) && /[=:,\n]/.test(last.toString());
  if (bytes.length % 2 === 1 || isAppended) {
    throw new UserError(
      `${name}, line ${lines.length}: This is not UTF-16, as the lines before it are; save the file as UTF-8`,
    );
  }
  return text;
}

function tidied(text: string): string {
  const whole = text.endsWith(END_OF_FILE_MARK) ? text.slice(0, -1) : text;
  // Files that were joined have a mark at the start of each.
  return whole.replaceAll(/\r\n?/g, '\n').replaceAll(/^\ufeff+/gm, '');
}

function withoutStrays(name: string, text: string, isComment: (at: number) => boolean): string {
  if (!STRAY.test(text)) return text;
  const lines = text.split('\n');
  const at = lines.findIndex((line, index) => STRAY.test(line) && !isComment(index));
  if (at < 0) return text;
  const line = lines[at] as string;
  const code = line.charCodeAt(line.search(STRAY)).toString(16).toUpperCase();
  throw new UserError(
    `${name}, line ${at + 1}: Remove the invisible character U+${code.padStart(4, '0')}, and save the file as UTF-8`,
  );
}

/** A line that continues a value is none. */
function commentFinder(lines: readonly string[]): (at: number) => boolean {
  let continues = false;
  const comments = lines.map((line) => {
    const isComment: boolean = !continues && COMMENT.test(line);
    continues = !isComment && /(?<!\\)(\\\\)*\\$/.test(line);
    return isComment;
  });
  return (at) => comments[at] === true;
}

/** One character for each byte. */
function byteLines(bytes: Buffer): string[] {
  return bytes.toString('latin1').split(/\r\n?|\n/);
}

function isNotUtf8(byteLine: string): boolean {
  return !isUtf8(Buffer.from(byteLine, 'latin1'));
}

function notUtf8(name: string, at: number): UserError {
  return new UserError(`${name}, line ${at + 1}: This is not UTF-8; save the file as UTF-8`);
}
