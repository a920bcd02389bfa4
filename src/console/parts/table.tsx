import type { ComponentChildren, JSX } from 'preact';
import { Text } from './basics.tsx';

export interface Column<Row> {
  readonly title: string;
  /** `minor` ones are left out on a phone. `prose` takes a whole line there. */
  readonly kind?: 'number' | 'minor' | 'minor number' | 'prose' | 'minor prose';
  cell(row: Row): ComponentChildren;
}

interface TableProps<Row> {
  readonly columns: readonly Column<Row>[];
  readonly rows: readonly Row[];
  readonly empty?: string;
  /** On a phone, each row becomes a block with labels. */
  readonly stacks?: boolean;
  keyOf?(row: Row): string;
}

export function Table<Row>({ columns, rows, empty = 'None', stacks, keyOf }: TableProps<Row>): JSX.Element {
  if (rows.length === 0) return <p class="empty">{empty}</p>;
  return (
    <div class="rows">
      <table class={stacks ? 'stacks' : undefined}>
        <thead>
          <tr>
            {columns.map(({ title, kind }) => (
              <th key={title} class={kind}>
                {title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, at) => (
            <tr key={keyOf?.(row) ?? at}>
              {columns.map(({ title, kind, cell }) => {
                const content = cell(row);
                return (
                  <td key={title} class={kind} data-title={title}>
                    {typeof content === 'string' ? <Text value={content} /> : content}
                  </td>
                );
              })}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
