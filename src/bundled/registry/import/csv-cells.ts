// What spreadsheets and database exports leave in a cell in place of its value.
import { RegistryError } from '../registry-error.ts';

/** A formula that keeps a spreadsheet from taking text for a number. A long one joins several strings. */
const TEXT_FORMULA = /^="(?:[^"]|""|"&")*"$/;

const DAMAGE: readonly (readonly [RegExp, string])[] = [
  [/^[+-]?\d([.,]\d+)?E[+-]\d+$/i, 'is a number that a spreadsheet has rounded: format the column as text'],
  [/^(#[\p{Lu}¿¡/0]+[!?]|#N\/[ADB]|#NV|#{3,}|Err:\d{3})$/u, "is a spreadsheet's error: format the column as text"],
  [/^'\d+$/, "has a spreadsheet's ' before its digits: remove that"],
  [/^(null|nan|none|n\/a|\\N|-|\*{3,})$/i, 'is a word or sign for no value: leave the cell empty'],
];

export function isTextFormula(cell: string): boolean {
  return TEXT_FORMULA.test(cell);
}

export function isDamaged(cell: string): boolean {
  return DAMAGE.some(([pattern]) => pattern.test(cell));
}

/** An error never shows the value, which may be a password. */
export function cellValue(column: string, cell: string): string {
  if (isTextFormula(cell)) return cell.slice(2, -1).replaceAll(/""|"&"/g, (found) => (found === '""' ? '"' : ''));
  const [, damage] = DAMAGE.find(([pattern]) => pattern.test(cell.trim())) ?? [];
  if (damage === undefined) return cell;
  throw new RegistryError(400, `The ${column} ${damage}. If it is right as it is, write "=""value"""`);
}
