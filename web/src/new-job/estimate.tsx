import type { Schema } from "../api/client";
import { colour } from "../charts/colours";
import { bytes, compact } from "../format";
import { describe } from "../jobs/job-table";
import { MemoryMeter } from "../ui/bar";
import { Facts, Swatch } from "../ui/layout";
import { Table } from "../ui/table";
import { levelName, RAM, timeText } from "../words";

interface Props {
  estimate: Schema["Estimate"];
  datasets: Schema["Dataset"][];
  stale: boolean;
}

export function Estimate({ estimate, datasets, stale }: Props) {
  const { spec, levels, boards, model_bytes: flash } = estimate;
  const channels = datasets.find(({ id }) => id === spec.dataset)?.channels ?? 0;
  // A board must hold the image besides the arena.
  const ram = estimate.ram_bytes + spec.input_size.reduce((size, side) => size * side, channels);
  const timed = boards.filter((board) => board.predicted_ms.length > 0);
  return (
    <div class="stack tight" aria-busy={stale}>
      <p>{describe(spec)}</p>
      <Table
        label="Cost of each level"
        rows={levels}
        columns={[
          {
            title: "Level",
            cell: (level, at) => (
              <>
                <Swatch colour={colour(at)} />
                {levelName(level)}
              </>
            ),
          },
          { title: "MACs", kind: "figure", cell: (level) => compact(level.macs) },
          ...timed.map(({ board, predicted_ms }) => ({
            title: board,
            kind: "figure" as const,
            cell: (_: unknown, at: number) => timeText({}, predicted_ms[at]),
          })),
        ]}
      />
      {timed.length > 0 && <small>Times are predicted. The job measures them.</small>}
      {spec.allocation === "by-layer" && (
        <small>With sparsity by layer these are bounds: the model is often much smaller.</small>
      )}
      {boards.length === 0 && (
        <Facts facts={{ Flash: bytes(flash), [RAM.withImage]: bytes(ram) }} />
      )}
      {boards.map(({ board, free_flash_bytes, free_ram_bytes }) => (
        <div key={board} class="stack tight">
          <h3>Memory on {board}</h3>
          <MemoryMeter label="Flash" used={flash} limit={free_flash_bytes} />
          <MemoryMeter label={RAM.withImage} used={ram} limit={free_ram_bytes} />
        </div>
      ))}
    </div>
  );
}
