import * as Plot from "@observablehq/plot";
import { useCallback } from "preact/hooks";

import type { Schema } from "../api/client";
import { Chart } from "../charts/chart";
import { colour } from "../charts/colours";
import { compact, count } from "../format";
import { Legend } from "../ui/layout";
import { SOURCES } from "../words";
import { runName } from "./verdict";

const WORSE = "var(--bad)";

function costsOf(newestFirst: Schema["Regression"][]) {
  return [...newestFirst].reverse().flatMap((run, order) =>
    run.checks.flatMap(({ aspect, level, candidate: cost, passed }) => {
      if (aspect !== "latency" || level == null || cost == null) return [];
      const title = `${runName(run)}\nLevel ${level}: ${count(cost)}`;
      return [{ order, level, cost, passed, title, colour: colour(level) }];
    }),
  );
}

/** Each candidate's cost at each level, from the oldest run to the newest. */
export function Trend({
  runs,
  source,
}: {
  runs: Schema["Regression"][];
  source: Schema["Source"];
}) {
  const unit = SOURCES[source].count;
  const options = useCallback((): Plot.PlotOptions => {
    const costs = costsOf(runs);
    const at = { x: "order", y: "cost" };
    const failed = costs.filter((cost) => !cost.passed);
    return {
      height: 200,
      marginLeft: 48,
      marginTop: 28,
      marginBottom: 24,
      x: { ticks: [], label: "Runs, from the oldest", labelOffset: 20, inset: 16 },
      y: {
        grid: true,
        nice: true,
        zero: true,
        ticks: 4,
        tickSize: 0,
        tickFormat: compact,
        label: unit,
        labelArrow: "none",
      },
      color: { type: "identity" },
      marks: [
        Plot.line(costs, { ...at, z: "level", stroke: "colour", strokeWidth: 2 }),
        Plot.dot(costs, { ...at, fill: "colour" }),
        Plot.dot(failed, { ...at, r: 7, stroke: WORSE }),
        Plot.tip(costs, Plot.pointer({ ...at, title: "title" })),
      ],
    };
  }, [runs, unit]);
  const costs = costsOf(runs);
  if (new Set(costs.map((cost) => cost.order)).size < 2) return null;
  const levels = [...new Set(costs.map((cost) => cost.level))];
  return (
    <>
      <Chart label={`${unit} of each run`} options={options} />
      <Legend
        entries={[
          ...levels.map((level) => ({ name: `Level ${level}`, colour: colour(level) })),
          ...(costs.every((cost) => cost.passed)
            ? []
            : [{ name: "Ringed: too slow", colour: WORSE }]),
        ]}
      />
    </>
  );
}
