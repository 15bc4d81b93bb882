/** The service's points, arranged for drawing. */

import type { Schema } from "../api/client";
import { colour, DISTINCT_COLOURS, GREY } from "../charts/colours";
import { rounded } from "../format";
import { address } from "../ui/address";
import { classSet, keysOf, levelName, METHODS, METRICS, SOURCES, timeOf } from "../words";

export type Point = Schema["ParetoPoint"] & {
  /** Where it stands on the time axis. */
  ms: number;
  board: string;
  colour: string;
};

export interface Series {
  name: string;
  colour: string;
  method: Schema["Method"];
}

export interface Scene {
  pareto: Schema["Pareto"];
  metric: Schema["Metric"];
  /** Each of these lists runs from the fastest to the slowest. */
  levels: Point[];
  cascades: Point[];
  front: Point[];
  series: Series[];
}

export const isCascade = (point: Point) => point.threshold != null;

export const pointName = (point: Point) =>
  isCascade(point) ? `Cascade at a threshold of ${rounded(point.threshold)}` : levelName(point);

export const pointUrl = ({ job, level, board }: Point) => address(`/jobs/${job}`, { level, board });

/** A colour for each model while they can be told apart, and one for each method beyond that. */
function colouring(points: Schema["ParetoPoint"][]) {
  const methods = keysOf(METHODS);
  const fitting = points.filter((point) => point.fits);
  const models = [...new Map(fitting.map((point) => [point.model, point])).values()];
  if (models.length > DISTINCT_COLOURS) {
    const all = methods.map((method, at) => ({
      name: METHODS[method],
      colour: colour(at),
      method,
    }));
    return {
      series: all.filter(({ method }) => models.some((model) => model.method === method)),
      of: (point: Schema["ParetoPoint"]) => colour(methods.indexOf(point.method)),
    };
  }
  models.sort(
    (a, b) =>
      methods.indexOf(a.method) - methods.indexOf(b.method) ||
      a.width - b.width ||
      a.name.localeCompare(b.name),
  );
  return {
    series: models.map(({ name, method }, at) => ({ name, method, colour: colour(at) })),
    of: (point: Schema["ParetoPoint"]) => colour(models.findIndex((m) => m.model === point.model)),
  };
}

export function sceneOf(pareto: Schema["Pareto"], classes: string): Scene {
  const wanted = (point: Schema["ParetoPoint"]) => classSet(point) === classes;
  const colours = colouring(pareto.points.filter(wanted));
  const place = (points: Schema["ParetoPoint"][]): Point[] =>
    points
      .filter(wanted)
      .map((point) => ({
        ...point,
        board: pareto.board,
        ms: timeOf(point) ?? point.predicted_ms ?? 0,
        colour: point.fits ? colours.of(point) : GREY,
      }))
      .filter((point) => point.ms > 0)
      .sort((a, b) => a.ms - b.ms);
  const levels = place(pareto.points);
  return {
    pareto,
    metric: levels[0]?.metric ?? "top1",
    levels,
    cascades: place(pareto.cascade_points),
    front: levels.filter((point) => point.optimal),
    series: colours.series,
  };
}

/** Quality rises along the front, so this is the best level that takes no longer. */
export const bestWithin = (scene: Scene, ms: number) => scene.front.findLast((p) => p.ms <= ms);

export const titleOf = ({ metric, pareto }: Scene, dataset: string) =>
  `${METRICS[metric]} against ${SOURCES[pareto.source].time.toLowerCase()} on ${dataset}`;
