import { CsvError, parse } from 'csv-parse/sync';
import { quoted, RegistryError } from '../registry-error.ts';
import { at } from './entry.ts';

const DELIMITERS = [',', ';', '\t', '|'];
const MAX_ROWS_ABOVE_HEADER = 20;

export interface Table<Column extends string> {
  /** Each column with the other headings that it may have. The first is required. */
  readonly columns: Readonly<Record<Column, readonly string[]>>;
  /** Rows are numbered as a spreadsheet shows them. An empty cell is left out. */
  onRow(cells: Partial<Record<Column, string>>, place: string, row: number): void;
}

/** Reads CSV as spreadsheets save it: any common delimiter, a title above the header, empty rows and columns. */
export function readTable<Column extends string>(name: string, text: string, table: Table<Column>): void {
  const names = Object.keys(table.columns) as Column[];
  const columnOf = (heading: string): Column | undefined =>
    names.find((column) => [column, ...table.columns[column]].some((known) => plain(known) === plain(heading)));
  const { delimiter, headerLine } = findHeader(name, text, names[0] as Column, columnOf);
  let header: (Column | undefined)[] | undefined;
  let row = headerLine - 1;

  function readRow(record: string[]): null {
    const place = `${name}, row ${++row}`;
    at(place, () => {
      if (header === undefined) header = readHeader(record, names, columnOf);
      else if (record.some((cell) => cell.trim() !== '')) table.onRow(cellsOf(record, header), place, row);
    });
    return null;
  }

  const body = text.replace(new RegExp(`^(?:[^\\n]*\\n){${headerLine - 1}}`), '');
  try {
    parse(body, {
      delimiter,
      trim: true,
      relax_column_count: true,
      on_record: readRow,
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    // The parser's own message may quote a password.
    throw new RegistryError(400, `${name}, row ${row + 1}: A quote is misplaced; write a " in a value as "a""b"`);
  }
}

function plain(heading: string): string {
  return heading.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');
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
): (Column | undefined)[] {
  const header = headings.map(columnOf);
  for (const [index, heading] of headings.entries()) {
    if (heading.trim() === '') continue;
    if (header[index] === undefined) {
      throw new RegistryError(
        400,
        `Unknown column ${quoted(heading)}: remove it, or name it one of ${names.join(', ')}`,
      );
    }
    if (header.indexOf(header[index]) < index) throw new RegistryError(400, `Two columns are ${header[index]}`);
  }
  return header;
}

function cellsOf<Column extends string>(
  record: readonly string[],
  header: readonly (Column | undefined)[],
): Partial<Record<Column, string>> {
  const cells: Partial<Record<Column, string>> = {};
  for (const [index, cell] of record.entries()) {
    if (cell.trim() === '') continue;
    const column = header[index];
    if (column === undefined) {
      throw new RegistryError(400, `Column ${index + 1} has no heading; a value with a delimiter in it needs quotes`);
    }
    cells[column] = cell;
  }
  return cells;
}
