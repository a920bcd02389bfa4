// The fields of a device's `ext` as the cells of a CSV file, in both directions.
import { isDeepStrictEqual } from 'node:util';
import { isObject, parseObject } from '../../../hono/json.ts';
import { type FieldEdit, valueAt } from '../fields.ts';
import type { StoredDevice } from '../records.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import { textCell, textFormula } from './csv-writing.ts';

/** A spreadsheet rounds a longer one. That is more likely a serial number anyway. */
const MAX_NUMBER_LENGTH = 11;

export type ExtColumn = `ext.${string}`;

export interface ExtCell {
  readonly path: readonly string[];
  readonly value: unknown;
  /** As it was written, if it had a column of its own. */
  readonly text?: string;
}

export function extColumnOf(heading: string): ExtColumn | undefined {
  const path = /^ext\.(.*)$/is.exec(heading.trim())?.[1];
  if (path === undefined) return undefined;
  if (path.split('.').every((key) => key !== '' && key === key.trim())) return `ext.${path}`;
  throw new RegistryError(400, `The column ${quoted(heading)} must name a field, as ext.floor does`);
}

/** `isText` says that the cell was a text formula. */
export function readExtCell(column: ExtColumn, text: string, isText: boolean): ExtCell {
  return { path: column.split('.'), value: isText ? text : typedValueOf(text), text };
}

/** The column `ext` itself holds the fields that cannot have a column. */
export function readExtObject(text: string): ExtCell[] {
  const fields = parseObject(text);
  if (fields === undefined) throw new RegistryError(400, 'The column ext takes a JSON object: name it ext.<field>');
  return Object.entries(fields).map(([key, value]) => ({ path: ['ext', key], value }));
}

/** A spreadsheet saves the text 2 like the number, and 1.5 perhaps as 1,5. So a cell that reads like the stored value leaves it. */
export function extEdits(cells: readonly ExtCell[], device: StoredDevice | undefined): FieldEdit[] | undefined {
  const changed = cells.filter(({ path, value, text }) => {
    const stored = valueAt(device, path);
    const isSameText =
      stored !== undefined && textOf(stored) === (typeof stored === 'number' ? text?.replace(',', '.') : text);
    return !isDeepStrictEqual(stored, value) && !isSameText;
  });
  return changed.length > 0 ? changed.map(({ path, value }) => [path, value]) : undefined;
}

/** Whether the field reads back the same from a column of its own. */
export function fitsColumn(key: string, value: unknown): boolean {
  if (!/^[\p{L}\p{N}_-]{1,64}$/u.test(key)) return false;
  if (typeof value === 'string') return value !== '' && !/[\p{Cc}\p{Cs}\ufffd]/u.test(value);
  return isDeepStrictEqual(typedValueOf(textOf(value)), value);
}

export function extCellOf(value: unknown): string {
  if (typeof value === 'object') return jsonCell(value);
  if (typeof value !== 'string') return textOf(value);
  return typedValueOf(value) === value ? textCell(value) : textFormula(value);
}

/** With the characters escaped that an import takes for a wrong encoding. */
export function jsonCell(value: unknown): string {
  return JSON.stringify(value).replaceAll('\ufffd', '\\ufffd');
}

/** Text, unless it is JSON that loses nothing by being read as such. So 1.10 and 007 stay text. */
function typedValueOf(text: string): unknown {
  if (/^(true|false)$/i.test(text)) return text.toLowerCase() === 'true';
  if (/^-?[\d.]+$/.test(text)) return text.length <= MAX_NUMBER_LENGTH && String(+text) === text ? +text : text;
  if (!/^[[{]/.test(text)) return text;
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

function textOf(value: unknown): string {
  return isObject(value) || Array.isArray(value) ? JSON.stringify(value) : String(value);
}
