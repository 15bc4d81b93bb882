import { Link } from "wouter-preact";

import type { Schema } from "../api/client";
import { colour } from "../charts/colours";
import { compact, count, milliseconds, percent } from "../format";
import { address, useAddress } from "../ui/address";
import { Segments } from "../ui/fields";
import { Card, Swatch } from "../ui/layout";
import { Badge } from "../ui/notice";
import { SourceBadge } from "../ui/source";
import { type Column, Table } from "../ui/table";
import { classSet, countOf, levelName, METRICS, SOURCES, timeText } from "../words";

interface Props {
  job: Schema["Job"];
  results: Schema["Results"];
  board: Schema["BoardResult"] | undefined;
}

export const LEVEL_COLUMN: Column<Schema["LevelResult"]> = {
  title: "Level",
  cell: (row) => (
    <>
      <Swatch colour={colour(row.level)} />
      {row.level}: {levelName(row)}
    </>
  ),
};

export function Levels({ job, results, board }: Props) {
  const { set } = useAddress();
  const rows = results.levels.map((level) => ({
    ...level,
    measured: level.measurements.find((measurement) => measurement.board === board?.board),
  }));
  const words = board && SOURCES[board.source];
  const assumption = rows[0]?.measured?.assumption;
  const actions = board && (
    <>
      {results.boards.length > 1 && (
        <Segments
          label="Board"
          value={board.board}
          choices={results.boards.map(({ board }) => [board, board])}
          onChange={(board) => set({ board })}
        />
      )}
      <Link
        class="button"
        href={address("/pareto", {
          dataset: job.spec.dataset,
          board: board.board,
          classes: classSet(job.spec),
        })}
      >
        Show on the Pareto plot
      </Link>
    </>
  );
  return (
    <Card
      title="Levels"
      about={`${METRICS[rows[0]?.quality.metric ?? "top1"]} on the test split, and the cost of one inference`}
      actions={actions}
    >
      <Table
        label="Levels"
        rows={rows}
        columns={[
          LEVEL_COLUMN,
          {
            title: "int8",
            kind: "figure",
            cell: (row) => <strong>{percent(row.quality.int8)}</strong>,
          },
          {
            title: "Float",
            kind: "figure",
            minor: true,
            cell: (row) => percent(row.quality.float),
          },
          { title: "MACs", kind: "figure", minor: true, cell: (row) => compact(row.macs) },
          !!words && {
            title: words.count,
            kind: "figure",
            minor: true,
            cell: ({ measured }) => count(measured && countOf(measured)),
          },
          !!words && {
            title: words.time,
            kind: "figure",
            cell: ({ measured }) => <strong>{timeText(measured ?? {})}</strong>,
          },
          rows.some((row) => row.measured?.meets_target != null) && {
            title: "Target",
            kind: "figure",
            cell: ({ level, measured }) => (
              <Badge tone={measured?.meets_target ? "good" : "bad"}>
                {milliseconds(job.spec.budget?.latency_ms[level])}{" "}
                {measured?.meets_target ? "met" : "missed"}
              </Badge>
            ),
          },
        ]}
      />
      {board ? (
        <small>
          <SourceBadge source={board.source} /> {board.device.description}.{" "}
          {assumption && `Times are estimates that assume ${assumption}.`}
        </small>
      ) : (
        <small>No board has timed this model yet.</small>
      )}
    </Card>
  );
}
