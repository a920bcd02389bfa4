import { decodeUnicode } from '../../../config/text.ts';
import { UserError } from '../../../util/user-error.ts';

/** Left over from copying an example. */
const MARKDOWN_FENCE = /^```\w*$/gm;

export function decodeFile(name: string, bytes: Buffer): string {
  const start = bytes.toString('latin1', 0, 4);
  if (start === 'PK\x03\x04' || start === '\xd0\xcf\x11\xe0') {
    throw new UserError(`${name} is a workbook or an archive: save the sheet as "CSV UTF-8"`);
  }
  return decodeUnicode(name, bytes).replace(MARKDOWN_FENCE, '');
}
