/** The key to the Pareto plot, drawn in SVG so that an exported file has it too. */

import * as Plot from "@observablehq/plot";

import { GREY } from "../charts/colours";
import { type Inks, SYMBOLS, type View } from "./figure";
import type { Spot } from "./labels";

interface Entry {
  name: string;
  symbol?: Plot.SymbolName;
  fill?: string;
  stroke?: string;
  /** The dashes of a line that stands in place of a symbol. */
  line?: string;
  /** A word that stands in place of a symbol. */
  sign?: string;
}

const ROW = 22;
const CHARACTER = 6.5;
const INDENT = 22;

function meanings({ scene, cascades }: View, inks: Inks): Entry[] {
  const entries: (Entry | false)[] = [
    { name: "Front", line: "none" },
    { name: "On the front", fill: inks.muted },
    scene.levels.some((point) => point.fits && !point.optimal) && {
      name: "Beaten by a faster level",
      fill: inks.paper,
      stroke: inks.muted,
    },
    scene.levels.some((point) => !point.fits) && {
      name: "Does not fit",
      fill: `${GREY}66`,
      stroke: GREY,
    },
    scene.levels.some((point) => point.sparsity > 0) && { name: "Sparsity", sign: "%" },
    scene.levels.some((point) => point.width_fraction < 1) && { name: "Share of width", sign: "×" },
    cascades && scene.cascades.length > 0 && { name: "Cascade, at its mean cost", line: "1 4" },
  ];
  return entries.filter((entry) => entry !== false);
}

/** Sets entries in rows like words, each group starting a row of its own. */
function flow(groups: Entry[][], width: number) {
  const longest = Math.min(Math.floor((width - INDENT) / CHARACTER), 60);
  let y = -ROW / 2;
  const placed = groups.flatMap((group) => {
    let next = Infinity;
    return group.map((entry) => {
      const letters = Array.from(entry.name);
      const cut = letters.length > longest;
      const name = cut ? `${letters.slice(0, longest - 1).join("")}…` : entry.name;
      const length = INDENT + name.length * CHARACTER;
      if (next + length > width) [next, y] = [0, y + ROW];
      const x = next;
      next += length + 14;
      return { ...entry, name, x, y };
    });
  });
  return { placed, height: y + ROW / 2 };
}

function markOf({ x, y, line, sign, symbol, fill, stroke }: Entry & Spot, inks: Inks) {
  if (sign) return Plot.text([[x + 8, y]], { text: [sign], fill: inks.ink });
  if (!line) return Plot.dot([[x + 8, y]], { r: stroke ? 4 : 5, symbol, fill, stroke });
  return Plot.ruleY([y], {
    x1: x,
    x2: x + 16,
    stroke: inks.muted,
    strokeWidth: 1.5,
    strokeLinecap: "round",
    strokeDasharray: line,
  });
}

export function drawKey(view: View, width: number, inks: Inks) {
  const series = view.scene.series.map(({ name, colour, method }) => ({
    name,
    symbol: SYMBOLS[method],
    fill: colour,
  }));
  const { placed, height } = flow([series, meanings(view, inks)], width);
  const svg = Plot.plot({
    width,
    height,
    margin: 0,
    x: { type: "identity", axis: null },
    y: { type: "identity", axis: null },
    marks: [
      placed.map((entry) => markOf(entry, inks)),
      Plot.text(placed, {
        x: "x",
        y: "y",
        text: "name",
        dx: INDENT,
        textAnchor: "start",
        fill: inks.ink,
      }),
    ],
  });
  return { svg, height };
}
