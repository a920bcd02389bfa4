// Rows that people and programs put between the records of a table.
import { RegistryError } from '../registry-error.ts';

const RULE = /^[-=_*+:~`\s]+$/;
const TOTAL = /^((grand|sub)[ -]?)?(totals?|sum|count|gesamt|summe|anzahl|totale?|totaal|ergebnis)([\s:].*)?$/i;
const ROW_COUNT = /^\(?\d+ (rows?|records?|devices?|entries)\b/i;
const AMOUNT = /^\d[\d.,' ]*( \p{L}+)?$/u;

/**
 * Whether a row is a comment or a rule. It throws for one that may as well be a record. `startsWithId` says that the
 * first column holds ids; `raw` is the row as it was written.
 */
export function isNote(record: readonly string[], raw: string, startsWithId: boolean): boolean {
  const [first = '', ...others] = record.map((cell) => cell.trim()).filter((cell) => cell !== '');
  if (RULE.test(first) && others.every((cell) => RULE.test(cell))) return true;
  if ((TOTAL.test(first) || ROW_COUNT.test(first)) && others.every((cell) => AMOUNT.test(cell))) {
    throw new RegistryError(
      400,
      'This looks like a total: delete the row, or use "mooring device add" if it is a device',
    );
  }
  if (others.length > 0 && !startsWithId) return false;
  if (/^(#+(\s|$)|\/\/|(--|;)\s)/.test(first) && record[0]?.trim() === first) return true;
  if (raw.trimStart().startsWith('#')) {
    throw new RegistryError(400, 'Write a comment with a blank after the #, and an id that starts with # in quotes');
  }
  return false;
}
