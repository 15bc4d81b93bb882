import type { Schema } from "../api/client";
import { compact, count, percent, plural } from "../format";
import { Bar } from "../ui/bar";
import { Card } from "../ui/layout";
import { SourceBadge } from "../ui/source";
import { Table } from "../ui/table";
import { levelName, SOURCES } from "../words";

interface Props {
  layers: Schema["Layer"][];
  level: Schema["LevelResult"];
  board: string | undefined;
}

/** Shares are of the measured count, or of the MACs until a board has measured it. */
export function LayerCosts({ layers, level, board }: Props) {
  const measured = level.measurements.find((measurement) => measurement.board === board);
  const rows = layers.map(({ index, name, kind, macs }) => ({
    name,
    kind,
    macs: macs[level.level],
    cost: (measured ? measured.layers[index]?.count.median : macs[level.level]) ?? 0,
  }));
  const total = rows.reduce((sum, row) => sum + row.cost, 0) || 1;
  const most = Math.max(1, ...rows.map((row) => row.cost));
  return (
    <Card
      title="Cost by layer"
      about={`${levelName(level)}, in ${plural(rows.length, "layer")}`}
      actions={measured && <SourceBadge source={measured.source} />}
    >
      <Table
        tall
        label="Cost by layer"
        rows={rows}
        columns={[
          { title: "Layer", cell: (row) => <span title={row.kind}>{row.name}</span> },
          { title: "MACs", kind: "figure", minor: !!measured, cell: (row) => compact(row.macs) },
          !!measured && {
            title: SOURCES[measured.source].count,
            kind: "figure",
            cell: (row) => count(row.cost),
          },
          {
            title: "Share",
            kind: "figure",
            cell: (row) => (
              <div class="share">
                <Bar fraction={row.cost / most} />
                {percent(row.cost / total)}
              </div>
            ),
          },
        ]}
      />
    </Card>
  );
}
