import { CsvError, parse } from 'csv-parse/sync';
import { quoted, RegistryError } from '../registry-error.ts';
import { isOppositeOf, meantName, plain } from '../spelling.ts';
import { cellValue } from './csv-cells.ts';
import { isNote } from './csv-notes.ts';
import { at } from './record.ts';
import type { Warn } from './warnings.ts';

const DELIMITERS = [',', ';', '\t', '|'];
const MAX_ROWS_ABOVE_HEADER = 20;

export interface Table<Column extends string> {
  /** Each column with the other headings that it may have. The first is required. */
  readonly columns: Readonly<Record<Column, readonly string[]>>;
  /** Those in which a value may start with any character. */
  readonly freeText: readonly NoInfer<Column>[];
  /** Hears of each column and row that is left unread. */
  readonly warn: Warn;
  /** Rows are numbered as a spreadsheet shows them. An empty cell is left out. */
  onRow(cells: Partial<Record<Column, string>>, place: string, row: number, unread: UnreadCell[]): void;
}

type UnreadCell = readonly [heading: string, cell: string];

/** By position: null for a column that is none of ours, undefined for one without a heading. */
type Header<Column> = readonly (Column | null | undefined)[];

interface RawRecord {
  readonly record: string[];
  readonly raw: string;
}

/** Reads CSV as spreadsheets save it: any common delimiter, a title above the header, empty rows and columns. */
export function readTable<Column extends string>(name: string, text: string, table: Table<Column>): void {
  const names = Object.keys(table.columns) as Column[];
  const byHeading = new Map(
    names.flatMap((column) => [column, ...table.columns[column]].map((known) => [plain(known), column])),
  );
  const columnOf = (heading: string): Column | undefined => byHeading.get(plain(heading));
  const { delimiter, headerLine } = findHeader(name, text, names[0] as Column, columnOf);
  let header: Header<Column> | undefined;
  let headings: readonly string[] = [];
  let row = headerLine - 1;

  function readRow({ record, raw }: RawRecord): null {
    const place = `${name}, row ${++row}`;
    at(place, () => {
      if (header === undefined) {
        headings = record;
        header = readHeader(record, names, columnOf, (message) => table.warn(name, message));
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
    table.onRow(cells, place, row, unread);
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
  name: string,
  text: string,
  required: Column,
  columnOf: (heading: string) => Column | undefined,
): { delimiter: string; headerLine: number } {
  for (const [index, line] of text.split('\n', MAX_ROWS_ABOVE_HEADER).entries()) {
    const delimiter = DELIMITERS.find((one) => line.split(one).some((heading) => columnOf(heading) === required));
    if (delimiter !== undefined && !line.startsWith('#')) return { delimiter, headerLine: index + 1 };
  }
  throw new RegistryError(400, `${name}: The first row must name the columns, and one of them must be ${required}`);
}

function readHeader<Column extends string>(
  headings: readonly string[],
  names: readonly Column[],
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
    warn(`The column ${quoted(heading)} is ignored; the known ones are ${names.join(', ')}`);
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
