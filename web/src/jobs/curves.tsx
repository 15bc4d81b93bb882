import * as Plot from "@observablehq/plot";
import { useQuery } from "@tanstack/preact-query";
import { useCallback, useEffect } from "preact/hooks";

import { api, type Schema } from "../api/client";
import { allPages } from "../api/queries";
import { Chart } from "../charts/chart";
import { colour, GREY } from "../charts/colours";
import { percent, rounded, roundPercent } from "../format";
import { Card, Legend } from "../ui/layout";
import { levelName, levelsOf } from "../words";

const KINDS = {
  loss: { title: "Training loss", tick: rounded, exact: rounded },
  validation: { title: "Validation accuracy", tick: roundPercent, exact: percent },
};

export function Curves({ job }: { job: Schema["Job"] }) {
  const { id, state, progress } = job;
  const { data: epochs, refetch } = useQuery({
    queryKey: ["metrics", id],
    queryFn: () =>
      allPages((query) =>
        api.GET("/api/v1/jobs/{id}/metrics", { params: { path: { id }, query } }),
      ),
  });
  // An epoch's figures are stored no later than the progress that shows it to be over.
  useEffect(() => void refetch(), [refetch, state, progress?.phase, progress?.epoch]);
  if (!epochs || (epochs.length === 0 && state !== "training")) return null;
  return (
    <div class="halves">
      <Curve kind="loss" spec={job.spec} epochs={epochs} />
      <Curve kind="validation" spec={job.spec} epochs={epochs} />
    </div>
  );
}

interface Props {
  kind: keyof typeof KINDS;
  spec: Schema["JobSpec"];
  epochs: Schema["EpochMetrics"][];
}

function seriesOf({ kind, spec, epochs }: Props) {
  const series = (name: string, colour: string, level?: number) => ({
    name,
    colour,
    points: epochs.flatMap(({ epoch, dense, levels }) => {
      const value = (level === undefined ? dense : levels[level])?.[kind];
      return value == null ? [] : [{ epoch, value, name, colour }];
    }),
  });
  return [
    series("Dense pass", GREY),
    ...levelsOf(spec).map((level, at) => series(levelName(level), colour(at), at)),
  ].filter(({ points }) => points.length > 0);
}

function Curve({ kind, spec, epochs }: Props) {
  const detects = kind === "validation" && spec.arch === "ssd-mobilenetv2";
  const title = detects ? "Validation mAP" : KINDS[kind].title;
  const options = useCallback((): Plot.PlotOptions => {
    const series = seriesOf({ kind, spec, epochs });
    const points = series.flatMap(({ points }) => points);
    const { tick, exact } = KINDS[kind];
    const at = { x: "epoch", y: "value" };
    const dotted = series.flatMap(({ points }) => (points.length > 20 ? points.slice(-1) : points));
    const tip = ({ name, epoch, value }: (typeof points)[number]) =>
      `${name}\nEpoch ${epoch}: ${exact(value)}`;
    return {
      height: 230,
      marginLeft: 46,
      marginTop: 8,
      marginBottom: 38,
      x: {
        domain: [Math.min(spec.epochs - 1, 1), spec.epochs],
        label: "Epoch",
        labelAnchor: "center",
        labelArrow: "none",
        tickFormat: (epoch: number) => (Number.isInteger(epoch) ? String(epoch) : ""),
        tickSize: 0,
        inset: 8,
      },
      y: { grid: true, nice: true, ticks: 5, tickSize: 0, label: null, tickFormat: tick },
      color: { type: "identity" },
      marks: [
        Plot.line(points, { ...at, z: "name", stroke: "colour", strokeWidth: 2 }),
        Plot.dot(dotted, { ...at, fill: "colour", r: 2.75 }),
        Plot.tip(points, Plot.pointer({ ...at, title: tip })),
      ],
    };
  }, [kind, spec, epochs]);
  const series = seriesOf({ kind, spec, epochs });
  const last = series.map(({ name, colour, points }) => ({
    name: `${name}: ${KINDS[kind].exact(points.at(-1)?.value)}`,
    colour,
  }));
  return (
    <Card title={title}>
      {series.length === 0 ? (
        <p class="empty muted">Nothing has been reported yet.</p>
      ) : (
        <>
          <Chart label={`${title} by epoch`} options={options} />
          <Legend entries={last} />
        </>
      )}
    </Card>
  );
}
