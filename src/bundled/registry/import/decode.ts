import { isUtf8 } from 'node:buffer';
import { decodeText } from '../../../config/files.ts';
import { UserError } from '../../../util/user-error.ts';

/** Left over from copying an example. */
const MARKDOWN_FENCE = /^```\w*$/gm;

/** UTF-8, or UTF-16 with or without its mark. A legacy code page cannot be told from another, so none is guessed. */
export function decodeFile(name: string, bytes: Buffer): string {
  const start = bytes.toString('latin1', 0, 4);
  if (start === 'PK\x03\x04' || start === '\xd0\xcf\x11\xe0') {
    throw new UserError(`${name} is a workbook or an archive: save the sheet as "CSV UTF-8"`);
  }
  const isUtf16 = /^(\xff\xfe|\xfe\xff)/.test(start) || start.includes('\0');
  if (isUtf16 || isUtf8(bytes)) return decodeText(bytes).replace(MARKDOWN_FENCE, '');
  const lines = bytes.toString('latin1').split(/\r\n|\r|\n/);
  const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, 'latin1'))) + 1;
  throw new UserError(
    `${name}, line ${line}: This is not UTF-8; save the file as UTF-8 ("CSV UTF-8" in a spreadsheet)`,
  );
}
