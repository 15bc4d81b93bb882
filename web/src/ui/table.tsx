import type { ComponentChildren } from "preact";

import { count } from "../format";

export interface Column<Row> {
  title: ComponentChildren;
  cell: (row: Row, index: number) => ComponentChildren;
  /** A figure is set right, and users' text wraps. */
  kind?: "figure" | "wraps";
  /** Left out on a narrow screen. */
  minor?: boolean;
}

interface Props<Row> {
  label: string;
  rows: readonly Row[];
  /** The first names its row. Any that is `false` is left out. */
  columns: (Column<Row> | false)[];
  rowKey?: (row: Row) => string;
  /** Scrolls within a fixed height. */
  tall?: boolean;
}

export function Table<Row>({ label, rows, columns, rowKey, tall }: Props<Row>) {
  const shown = columns
    .filter((column) => column !== false)
    .map((column) => ({ ...column, kind: `${column.kind ?? ""} ${column.minor ? "minor" : ""}` }));
  return (
    <div class={tall ? "scroll tall" : "scroll"}>
      <table aria-label={label}>
        <thead>
          <tr>
            {shown.map(({ title, kind }, at) => (
              <th key={at} scope="col" class={kind}>
                {title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, index) => (
            <tr key={rowKey?.(row) ?? index}>
              {shown.map(({ cell, kind }, at) =>
                at === 0 ? (
                  <th key={at} scope="row" class={kind}>
                    {cell(row, index)}
                  </th>
                ) : (
                  <td key={at} class={kind}>
                    {cell(row, index)}
                  </td>
                ),
              )}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export interface Paging {
  offset: number;
  limit: number;
  moveTo: (offset: number) => void;
}

export function Pager({ paging, total }: { paging: Paging; total: number }) {
  const { offset, limit, moveTo } = paging;
  if (total <= limit && offset === 0) return null;
  const end = Math.min(offset + limit, total);
  return (
    <nav class="row end" aria-label="Pages">
      <span class="muted">
        {offset < total ? `${count(offset + 1)} to ${count(end)}` : "Past the end"} of{" "}
        {count(total)}
      </span>
      <button disabled={offset === 0} onClick={() => moveTo(Math.min(offset, total) - limit)}>
        Previous
      </button>
      <button disabled={end >= total} onClick={() => moveTo(end)}>
        Next
      </button>
    </nav>
  );
}
