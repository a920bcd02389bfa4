// CSV that a spreadsheet shows as it was meant, and that an import reads back.
import { isDamaged } from './csv-cells.ts';

/** Without it, Excel takes UTF-8 for the local code page. Scripts stumble over it, so plain ASCII goes without. */
export const BYTE_ORDER_MARK = '\ufeff';

/** Excel allows 255 UTF-16 units in one string of a formula. */
const FORMULA_STRING = /.{1,120}/gsu;
const LANGUAGES = ['en', 'de', 'es', 'fr', 'it', 'nl', 'pt'];
const TRUTH = /^(true|false|wahr|falsch|vrai|faux|verdadero|falso|vero|waar|onwaar|verdadeiro)$/i;
/** As in 1e5, 3 pm and 2026-05-01T10:00:00Z. */
const IN_NUMBERS = /^(e|[ap]m?|t|z)$/;

let months: ReadonlySet<string> | undefined;

export function csvLine(cells: readonly string[]): string {
  return `${cells.map((cell) => (/[",;|\t\n\r]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell)).join(',')}\n`;
}

/** What a spreadsheet would run, or turn into a number or a date, becomes a formula that gives the text. */
export function textCell(text: string): string {
  return text === '' || staysText(text) ? text : textFormula(text);
}

export function textFormula(text: string): string {
  const strings = text.match(FORMULA_STRING) ?? [''];
  return `=${strings.map((part) => `"${part.replaceAll('"', '""')}"`).join('&')}`;
}

export function isAscii(text: string): boolean {
  return !/\P{ASCII}/u.test(text);
}

function staysText(text: string): boolean {
  if (!/^[\p{L}\p{N}]/u.test(text) || text !== text.trim() || TRUTH.test(text) || isDamaged(text)) return false;
  if (!/\p{N}/u.test(text)) return true;
  months ??= monthNames();
  const startsWithDigit = /^\p{N}/u.test(text);
  const words = text.toLowerCase().match(/\p{L}+/gu) ?? [];
  return words.some((word) => !months?.has(word) && !(startsWithDigit && IN_NUMBERS.test(word)));
}

function monthNames(): Set<string> {
  const names = LANGUAGES.flatMap((language) => {
    const format = new Intl.DateTimeFormat(language, { month: 'long' });
    return Array.from({ length: 12 }, (_, month) => format.format(new Date(2000, month, 15)).toLowerCase());
  });
  return new Set(names.flatMap((name) => [name, name.slice(0, 3), name.slice(0, 4)]));
}
