/** How a level does on each class. */

import * as Plot from "@observablehq/plot";
import { useCallback } from "preact/hooks";

import type { Schema } from "../api/client";
import { Chart } from "../charts/chart";
import { colour } from "../charts/colours";
import { count, percent } from "../format";
import { Bar } from "../ui/bar";
import { Card } from "../ui/layout";
import { Table } from "../ui/table";
import { levelName } from "../words";

/** With more classes than this, the matrix is a picture without figures. */
const MOST_IN_A_TABLE = 16;
const [RIGHT, WRONG] = [colour(0), colour(1)];

export function Classes({ classes, level }: { classes: string[]; level: Schema["LevelResult"] }) {
  if (level.average_precision) {
    return (
      <Card title="Average precision by class" about={`${levelName(level)}, on the test split`}>
        <Precisions precisions={level.average_precision} />
      </Card>
    );
  }
  if (!level.confusion) return null;
  const Matrix = classes.length > MOST_IN_A_TABLE ? ConfusionPicture : ConfusionTable;
  return (
    <Card
      title="Confusion matrix"
      about={`${levelName(level)}. Rows are the true classes, and columns the int8 model's answers.`}
    >
      <Matrix classes={classes} counts={level.confusion} />
    </Card>
  );
}

function Precisions({ precisions }: { precisions: Schema["ClassPrecision"][] }) {
  return (
    <Table
      tall
      label="Average precision by class"
      rows={precisions}
      columns={[
        { title: "Class", kind: "wraps", cell: (row) => row.class },
        {
          title: "int8",
          kind: "figure",
          cell: (row) => (
            <div class="share">
              <Bar fraction={row.int8} />
              {percent(row.int8)}
            </div>
          ),
        },
        { title: "Float", kind: "figure", cell: (row) => percent(row.float) },
        {
          title: "int8, 11-point",
          kind: "figure",
          minor: true,
          cell: (row) => percent(row.int8_11_point),
        },
      ]}
    />
  );
}

interface Confusion {
  classes: string[];
  counts: number[][];
}

function cellsOf({ classes, counts }: Confusion) {
  return counts.map((row, truth) => {
    const total = row.reduce((sum, images) => sum + images, 0) || 1;
    return row.map((images, answer) => ({
      truth,
      answer,
      images,
      colour: truth === answer ? RIGHT : WRONG,
      // The root keeps a few percent of mistakes visible.
      strength: Math.sqrt(images / total),
      title: `${classes[truth] ?? ""} taken for ${classes[answer] ?? ""}: ${count(images)} (${percent(images / total)})`,
    }));
  });
}

function ConfusionTable({ classes, counts }: Confusion) {
  const heading = (name: string | undefined, scope: "col" | "row") => (
    <th scope={scope} title={name}>
      <span>{name}</span>
    </th>
  );
  const cell = `${Math.min(28 / classes.length, 5)}rem`;
  return (
    <div class="scroll">
      <table class="confusion" aria-label="Confusion matrix" style={{ "--cell": cell }}>
        <thead>
          <tr>
            <td />
            {classes.map((name) => heading(name, "col"))}
          </tr>
        </thead>
        <tbody>
          {cellsOf({ classes, counts }).map((row, truth) => (
            <tr key={truth}>
              {heading(classes[truth], "row")}
              {row.map(({ answer, images, colour, strength, title }) => (
                <td
                  key={answer}
                  title={title}
                  class={images ? undefined : "muted"}
                  style={{
                    background: `color-mix(in srgb, ${colour} ${strength * 65}%, var(--page))`,
                  }}
                >
                  {images}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

function ConfusionPicture({ classes, counts }: Confusion) {
  const options = useCallback(
    (width: number): Plot.PlotOptions => {
      const cells = cellsOf({ classes, counts }).flatMap((row) =>
        row.filter((cell) => cell.images),
      );
      const axis = { type: "band", axis: null, padding: 0, round: false } as const;
      const at = { x: "answer", y: "truth" };
      return {
        height: Math.min(width, 420),
        margin: 1,
        x: { ...axis, domain: [...classes.keys()] },
        y: { ...axis, domain: [...classes.keys()] },
        color: { type: "identity" },
        opacity: { type: "identity" },
        marks: [
          Plot.frame({ strokeOpacity: 0.15 }),
          Plot.cell(cells, { ...at, fill: "colour", fillOpacity: "strength" }),
          Plot.tip(cells, Plot.pointer({ ...at, title: "title" })),
        ],
      };
    },
    [classes, counts],
  );
  const mistakes = cellsOf({ classes, counts })
    .flatMap((row) => row.filter((cell) => cell.images && cell.truth !== cell.answer))
    .sort((a, b) => b.images - a.images);
  return (
    <>
      <Chart label="Confusion matrix" options={options} />
      <Table
        label="Commonest mistakes"
        rows={mistakes.slice(0, 5)}
        columns={[
          { title: "Class", kind: "wraps", cell: (cell) => classes[cell.truth] },
          { title: "Most often taken for", kind: "wraps", cell: (cell) => classes[cell.answer] },
          { title: "Images", kind: "figure", cell: (cell) => count(cell.images) },
        ]}
      />
    </>
  );
}
