/** The Pareto plot as an SVG element: the same drawing on the page and in an exported file. */

import * as Plot from "@observablehq/plot";

import type { Schema } from "../api/client";
import { GREY } from "../charts/colours";
import { compact, milliseconds, roundPercent } from "../format";
import { countOf, METRICS, SOURCES } from "../words";
import { qualityRange, type Range, ticks, timeRange } from "./axes";
import { type Box, placeLabels, type Spot } from "./labels";
import { bestWithin, type Point, type Scene } from "./points";

export interface View {
  scene: Scene;
  log: boolean;
  cascades: boolean;
  budget: number | undefined;
}

export interface Inks {
  ink: string;
  muted: string;
  paper: string;
  warn: string;
  good: string;
}

export interface Figure {
  svg: Element;
  frame: Box;
  /** What is drawn, from the fastest to the slowest, and where. */
  points: Point[];
  spot: (point: Point) => Spot;
  xOf: (ms: number) => number;
  msAt: (x: number) => number;
}

export const SYMBOLS = {
  nested: "circle",
  dense: "square",
  "single-sparse": "triangle",
  dsnn: "diamond",
  slimmable: "cross",
} satisfies Record<Schema["Method"], Plot.SymbolName>;

/** With more levels than this, those behind the front recede and lose their labels. */
const CROWD = 40;

const at = { x: "ms", y: "quality" };

/** Where the figures came from, in words that every copy of the plot carries. */
export const provenance = ({ board, source, assumption }: Schema["Pareto"]) =>
  source === "hardware"
    ? `Timed on the board ${board}.`
    : `Counted in QEMU, as the board “${board}”. Times are estimates that assume ${assumption ?? "a fixed rate"}.`;

function axes({ scene, log }: View, times: Range, frame: Box, inks: Inks): Plot.Markish[] {
  const words = SOURCES[scene.pareto.source];
  const emulated = scene.pareto.source === "emulator";
  const most = Math.max((frame.right - frame.left) / 75, 4);
  const timeTicks = ticks(times, log, most);
  const quiet = { tickSize: 0, tickPadding: 8, color: inks.muted, label: null };
  const title = { fill: inks.ink, fontWeight: 560 };

  // On one board the count is in proportion to the time, so it can be a second axis.
  const counted = scene.levels.find((point) => countOf(point) != null);
  const perMs = counted && (countOf(counted) ?? 0) / counted.ms;
  return [
    Plot.gridX(timeTicks, { stroke: inks.ink, strokeOpacity: 0.07 }),
    Plot.gridY({ tickSpacing: 60, stroke: inks.ink, strokeOpacity: 0.07 }),
    Plot.frame({ stroke: inks.ink, strokeOpacity: 0.16 }),
    Plot.axisX(timeTicks, { ...quiet, tickFormat: (ms: number) => `${emulated ? "≈ " : ""}${ms}` }),
    Plot.axisY({
      ...quiet,
      tickSpacing: 60,
      tickFormat: (value: number) => (value < 0 || value > 1 ? "" : roundPercent(value)),
    }),
    Plot.text([`${words.time} of one inference, ms`], { ...title, frameAnchor: "bottom", dy: 42 }),
    Plot.text([`${METRICS[scene.metric]}, int8`], {
      ...title,
      frameAnchor: "top-left",
      dx: -frame.left + 1,
      dy: -42,
    }),
    perMs
      ? [
          Plot.axisX(
            ticks([times[0] * perMs, times[1] * perMs], log, most).map((count) => count / perMs),
            { ...quiet, anchor: "top", tickFormat: (ms: number) => compact(ms * perMs) },
          ),
          Plot.text([words.count], { fill: inks.muted, frameAnchor: "top-right", dy: -42 }),
        ]
      : null,
    Plot.text([emulated ? "EMULATED · not timed on hardware" : "HARDWARE · timed on the board"], {
      frameAnchor: "bottom-right",
      dx: -10,
      dy: -9,
      fill: emulated ? inks.warn : inks.good,
      fontSize: 11,
      fontWeight: 650,
      stroke: inks.paper,
    }),
  ];
}

/** The best quality to be had in each time: it steps up at every optimal level. */
function front({ front }: Scene, times: Range, floor: number, inks: Inks): Plot.Markish[] {
  const best = front.at(-1);
  if (!best) return [];
  const steps = [...front, { ms: times[1], quality: best.quality }];
  const stepped = { ...at, curve: "step-after" } as const;
  return [
    Plot.areaY(steps, { ...stepped, y1: floor, y2: "quality", fill: inks.ink, fillOpacity: 0.035 }),
    Plot.line(steps, {
      ...stepped,
      stroke: inks.ink,
      strokeOpacity: 0.55,
      strokeWidth: 1.25,
      className: "front",
    }),
  ];
}

function budgetLine({ scene, budget }: View, times: Range, frame: Box, x: number, inks: Inks) {
  if (budget === undefined) return [];
  const best = bestWithin(scene, budget);
  const leftwards = x > frame.right - 120;
  return [
    Plot.rectX([budget], { x1: budget, x2: times[1], fill: inks.paper, fillOpacity: 0.5 }),
    Plot.ruleX([budget], { stroke: inks.ink, strokeWidth: 1.5, strokeDasharray: "5 4" }),
    Plot.text([`Budget ${milliseconds(budget)}`], {
      x: budget,
      frameAnchor: "top",
      textAnchor: leftwards ? "end" : "start",
      dx: leftwards ? -8 : 8,
      dy: 8,
      fill: inks.ink,
      fontWeight: 600,
    }),
    Plot.dot(best ? [best] : [], { ...at, r: 9.5, stroke: inks.ink, strokeWidth: 1.5 }),
  ];
}

function models({ scene, cascades }: View, inks: Inks): Plot.Markish[] {
  const crowded = scene.levels.length > CROWD;
  const joined = { ...at, z: "model", stroke: "colour" };
  const symbol = (point: Point) => SYMBOLS[point.method];
  const behind = scene.levels.filter((point) => !point.optimal);
  const cascaded = cascades ? scene.cascades : [];
  return [
    Plot.line(cascaded, { ...joined, strokeWidth: 1.25, strokeDasharray: "1 4" }),
    Plot.dot(cascaded, { ...at, r: 2.25, fill: "colour", className: "cascades" }),
    Plot.line(scene.levels, {
      ...joined,
      strokeWidth: crowded ? 1 : 2,
      strokeOpacity: crowded ? Math.max(12 / scene.levels.length, 0.12) + 0.1 : 0.8,
      className: "models",
    }),
    Plot.dot(behind, {
      ...at,
      symbol,
      r: crowded ? 2.75 : 4.25,
      fill: (point: Point) => (point.fits ? inks.paper : GREY),
      stroke: "colour",
      strokeWidth: crowded ? 1 : 1.75,
      strokeOpacity: crowded ? 0.55 : 1,
      fillOpacity: (point: Point) => (point.fits ? 1 : 0.4),
      className: "levels",
    }),
    Plot.dot(scene.front, {
      ...at,
      symbol,
      r: crowded ? 5 : 6.25,
      fill: "colour",
      stroke: inks.paper,
      className: "levels",
    }),
  ];
}

function shortName({ sparsity, width_fraction }: Point): string {
  if (width_fraction < 1) return `×${width_fraction}`;
  return sparsity > 0 ? roundPercent(sparsity) : "dense";
}

export function drawFigure(view: View, width: number, height: number, inks: Inks): Figure {
  const { scene, log, budget } = view;
  const points = [...scene.levels, ...(view.cascades ? scene.cascades : [])];
  points.sort((a, b) => a.ms - b.ms);
  const times = timeRange([...points.map((point) => point.ms), ...(budget ? [budget] : [])], log);
  const qualities = qualityRange(points.map((point) => point.quality));
  const frame = { left: 48, top: 48, right: width - 12, bottom: height - 48 };
  const x = {
    type: log ? "log" : "linear",
    domain: times,
    range: [frame.left, frame.right],
  } as const;
  const y = { type: "linear", domain: qualities, range: [frame.bottom, frame.top] } as const;

  const [xScale, yScale] = [Plot.scale({ x }), Plot.scale({ y })];
  const xOf = (ms: number) => Number(xScale.apply(ms));
  const msAt = (pixel: number) => Number(xScale.invert?.(pixel));
  const spot = (point: Point) => ({ x: xOf(point.ms), y: Number(yScale.apply(point.quality)) });
  const others = scene.levels.length > CROWD ? [] : scene.levels.filter((p) => !p.optimal);
  const labels = placeLabels(
    [...scene.front, ...others].map((p) => ({ ...spot(p), text: shortName(p), best: p.optimal })),
    points.map(spot),
    frame,
  );
  type Label = (typeof labels)[number];

  const svg = Plot.plot({
    width,
    height,
    marginLeft: frame.left,
    marginTop: frame.top,
    marginRight: width - frame.right,
    marginBottom: height - frame.bottom,
    x: { ...x, axis: null },
    y: { ...y, axis: null },
    color: { type: "identity" },
    opacity: { type: "identity" },
    marks: [
      front(scene, times, qualities[0], inks),
      models(view, inks),
      Plot.text(labels, {
        x: (label: Label) => msAt(label.x),
        y: (label: Label) => Number(yScale.invert?.(label.y)),
        text: "text",
        fill: (label: Label) => (label.best ? inks.ink : inks.muted),
        stroke: inks.paper,
        strokeOpacity: 0.7,
        fontSize: 11,
      }),
      budgetLine(view, times, frame, xOf(budget ?? 1), inks),
      axes(view, times, frame, inks),
    ],
  });
  return { svg, frame, points, spot, xOf, msAt };
}
