import { CsvError, parse } from 'csv-parse/sync';
import type { Progress } from '../progress.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import { isOppositeOf, meantName, plain } from '../spelling.ts';
import { cellValue, isTextFormula } from './csv-cells.ts';
import { isNote } from './csv-notes.ts';
import { at } from './record.ts';
import type { Warn } from './warnings.ts';

const DELIMITERS = [',', ';', '\t', '|'];
const MAX_ROWS_ABOVE_HEADER = 20;

export interface Table<Known extends string, Open extends string> {
  /** Each column with the other headings that it may have. The first is required. */
  readonly columns: Readonly<Record<Known, readonly string[]>>;
  /** For columns whose names the user chooses. */
  readonly open: { readonly example: string; columnOf(heading: string): Open | undefined };
  /** Those in which a value may start with any character. */
  readonly freeText: readonly NoInfer<Known | Open>[];
  /** A file without a header is then a list for the first column. */
  readonly mayBeList?: boolean;
  /** Hears of each column and row that is left unread. */
  readonly warn: Warn;
  readonly progress: Progress;
  onRow(row: Row<NoInfer<Known | Open>>): void;
}

export interface Row<Column extends string> {
  /** An empty cell is left out. */
  readonly cells: Partial<Record<Column, string>>;
  readonly place: string;
  /** As a spreadsheet shows it. */
  readonly number: number;
  readonly unread: readonly UnreadCell[];
  /** Whether the cell was a text formula. */
  isText(column: Column): boolean;
}

type UnreadCell = readonly [heading: string, cell: string];

/** By position: null for a column that is none of ours, undefined for one without a heading. */
type Header<Column> = readonly (Column | null | undefined)[];

interface RawRecord {
  readonly record: string[];
  readonly raw: string;
}

/** Reads CSV as spreadsheets save it: any common delimiter, a title above the header, empty rows and columns. */
export function readTable<Known extends string, Open extends string>(
  name: string,
  text: string,
  table: Table<Known, Open>,
): void {
  type Column = Known | Open;
  const names = Object.keys(table.columns) as Known[];
  const byHeading = new Map(
    names.flatMap((column) => [column, ...table.columns[column]].map((known) => [plain(known), column])),
  );
  const knownColumnOf = (heading: string): Column | undefined => byHeading.get(plain(heading));
  const columnOf = (heading: string): Column | undefined => table.open.columnOf(heading) ?? knownColumnOf(heading);
  const required = names[0] as Column;
  const found = findHeader(text, required, knownColumnOf);
  if (found === undefined && !table.mayBeList) {
    throw new RegistryError(400, `${name}: The first row must name the columns, and one of them must be ${required}`);
  }
  const { delimiter = DELIMITERS, headerLine = 1 } = found ?? {};
  if (table.mayBeList) requireNoListAbove(name, text, headerLine);
  let read = 0;
  let header: Header<Column> | undefined = found ? undefined : [required];
  let headings: readonly string[] = [];
  let row = headerLine - 1;

  function readRow({ record, raw }: RawRecord): null {
    const place = `${name}, row ${++row}`;
    read += raw.length;
    table.progress('Reading', read, text.length);
    at(place, () => {
      if (header === undefined) {
        headings = record;
        header = readHeader<Column>(record, names, table.open.example, columnOf, (message) =>
          table.warn(name, message),
        );
      } else if (record.some((cell) => cell.trim() !== '')) readRecord(record, raw, header, place);
    });
    return null;
  }

  function readRecord(record: string[], raw: string, columns: Header<Column>, place: string): void {
    const [first] = columns;
    const isHeader = () => columns.every((column, index) => !column || columnOf(record[index] ?? '') === column);
    if (isNote(record, raw, Boolean(first && !table.freeText.includes(first))) || isHeader()) {
      table.warn(place, 'Skipped as a comment or a heading');
      return;
    }
    if (found === undefined && record.slice(1).some((cell) => cell.trim() !== '')) {
      throw new RegistryError(
        400,
        `Give one value on each line, or name the columns in the first row, one ${required}`,
      );
    }
    const cells = cellsOf(record, columns);
    const [only, another] = Object.values<string | undefined>(cells);
    if (another === undefined && only?.includes(' ') && columns.filter(Boolean).length > 1) {
      if (record.length === 1)
        throw new RegistryError(400, 'This looks like a title: delete it, or put "# " before it');
      table.warn(place, 'This looks like a title, but is taken for an id');
    }
    const unread = record.flatMap((cell, index): UnreadCell[] =>
      columns[index] === null ? [[headings[index] as string, cell.trim()]] : [],
    );
    const isText = (column: Column): boolean => isTextFormula(record[columns.indexOf(column)] ?? '');
    table.onRow({ cells, place, number: row, unread, isText });
  }

  const body = text.replace(new RegExp(`^(?:[^\\n]*\\n){${headerLine - 1}}`), '');
  try {
    parse(body, {
      delimiter,
      trim: true,
      relax_column_count: true,
      raw: true,
      on_record: (entry) => readRow(entry as unknown as RawRecord),
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    // The parser's own message may quote a password.
    throw new RegistryError(400, `${name}, row ${row + 1}: A quote is misplaced; write a " in a value as "a""b"`);
  }
}

function findHeader<Column extends string>(
  text: string,
  required: Column,
  columnOf: (heading: string) => Column | undefined,
): { delimiter: string; headerLine: number } | undefined {
  for (const [index, line] of text.split('\n', MAX_ROWS_ABOVE_HEADER).entries()) {
    const delimiter = DELIMITERS.find((one) => line.split(one).some((heading) => columnOf(heading) === required));
    if (delimiter !== undefined && !line.startsWith('#')) return { delimiter, headerLine: index + 1 };
  }
  return undefined;
}

/** If a list has the word "device" in it, the entries above that would pass for a title. */
function requireNoListAbove(name: string, text: string, headerLine: number): void {
  const lines = text.split('\n', headerLine).map((line) => line.trim());
  const heading = lines.pop() as string;
  const entry = lines.findIndex((line) => /^(?!sep=|#)\S*[\p{L}\p{N}]\S*$/u.test(line));
  if (entry < 0 || DELIMITERS.some((one) => heading.includes(one))) return;
  const remedy = 'delete one of them, or put "# " before it';
  throw new RegistryError(400, `${name}, row ${entry + 1}: This is above the heading in row ${headerLine}: ${remedy}`);
}

function readHeader<Column extends string>(
  headings: readonly string[],
  names: readonly Column[],
  openExample: string,
  columnOf: (heading: string) => Column | undefined,
  warn: (message: string) => void,
): Header<Column> {
  return headings.map((heading, index) => {
    if (heading.trim() === '') return undefined;
    const column = columnOf(heading);
    if (column && headings.map(columnOf).indexOf(column) < index)
      throw new RegistryError(400, `Two columns are ${column}`);
    if (column) return column;
    const missing = names.filter((name) => !headings.map(columnOf).includes(name));
    const meant = meantName(heading, missing);
    if (meant && isOppositeOf(heading, meant)) {
      throw new RegistryError(
        400,
        `Unknown column ${quoted(heading)}: use a column ${meant}, with the opposite values`,
      );
    }
    if (meant)
      throw new RegistryError(400, `Unknown column ${quoted(heading)}: rename it, to ${meant} if that is meant`);
    warn(`The column ${quoted(heading)} is ignored; the known ones are ${names.join(', ')}, ${openExample}`);
    return null;
  });
}

function cellsOf<Column extends string>(
  record: readonly string[],
  header: Header<Column>,
): Partial<Record<Column, string>> {
  const cells: Partial<Record<Column, string>> = {};
  for (const [index, cell] of record.entries()) {
    if (cell.trim() === '') continue;
    const column = header[index];
    if (column === undefined) {
      throw new RegistryError(400, `Column ${index + 1} has no heading; a value with a delimiter in it needs quotes`);
    }
    if (column !== null) cells[column] = cellValue(column, cell);
  }
  return cells;
}
