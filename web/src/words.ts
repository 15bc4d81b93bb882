/** What the dashboard calls the API's values. */

import type { Schema } from "./api/client";
import { milliseconds, roundPercent } from "./format";

export const ARCHS: Record<Schema["Arch"], string> = {
  mobilenetv1: "MobileNetV1",
  resnet9: "ResNet9",
  "ssd-mobilenetv2": "SSD-MobileNetV2",
};

export const METHODS: Record<Schema["Method"], string> = {
  nested: "Nested",
  dense: "Dense",
  "single-sparse": "Single sparse",
  dsnn: "DSNN",
  slimmable: "Slimmable",
};

export const METRICS: Record<Schema["Metric"], string> = {
  top1: "Top-1 accuracy",
  map50: "mAP at IoU 0.5",
};

export const SPLITS: Record<Schema["Split"], string> = {
  train: "Training",
  val: "Validation",
  test: "Test",
};

/** An emulator's figures never go by the names of hardware's. */
export const SOURCES = {
  hardware: { name: "Hardware", count: "Cycles", time: "Latency" },
  emulator: { name: "Emulated", count: "Instructions", time: "Estimated time" },
} satisfies Record<Schema["Source"], unknown>;

/** What a figure of RAM counts. Limits and comparisons are of the arena, but a board holds more. */
export const RAM = {
  arena: "Arena RAM",
  withImage: "Arena + image RAM",
  peak: "Peak RAM",
};

export const keysOf = <Key extends string>(names: Record<Key, unknown>) =>
  Object.keys(names) as Key[];

export const choicesOf = <Key extends string>(names: Record<Key, string>) =>
  Object.entries(names) as [Key, string][];

export interface Level {
  sparsity: number;
  width_fraction: number;
}

export function levelName({ sparsity, width_fraction }: Level): string {
  if (width_fraction < 1) return `${roundPercent(width_fraction)} wide`;
  return sparsity > 0 ? `${roundPercent(sparsity)} sparse` : "Dense";
}

export const levelsOf = (spec: Schema["JobSpec"]): Level[] =>
  spec.sparsities.map((sparsity, at) => ({
    sparsity,
    width_fraction: spec.width_fractions?.[at] ?? 1,
  }));

export const networkName = (of: { arch: Schema["Arch"]; width: number }) =>
  `${ARCHS[of.arch]} ×${of.width}`;

/** Jobs that kept different classes solve different problems, and share no front. */
export const classSet = (of: { classes?: string[] | null }) =>
  [...(of.classes ?? [])].sort().join(", ");

/** Cycles or instructions. */
export const countOf = (cost: Schema["Cost"]) => cost.cycles ?? cost.instructions;

/** Measured or estimated. */
export const timeOf = (cost: Schema["Cost"]) => cost.latency_ms ?? cost.estimated_ms;

/** A cost's time, marked as an estimate unless hardware measured it. */
export function timeText(cost: Schema["Cost"], predicted?: number | null): string {
  if (cost.latency_ms != null) return milliseconds(cost.latency_ms);
  const estimate = cost.estimated_ms ?? predicted;
  return `${estimate == null ? "" : "≈\u00a0"}${milliseconds(estimate)}`;
}
