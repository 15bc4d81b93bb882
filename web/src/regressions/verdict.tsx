/** The words and figures of a regression run. */

import type { Schema } from "../api/client";
import { capitalised, count, percent } from "../format";
import { Badge, type Tone } from "../ui/notice";
import { RAM } from "../words";

type Check = Schema["Check"];

const TONES: Record<Schema["RegressionState"], Tone> = {
  queued: "muted",
  measuring: "busy",
  passed: "good",
  regressed: "bad",
  unmeasured: "warn",
};

export function RunBadge({ state }: { state: Schema["RegressionState"] }) {
  return <Badge tone={TONES[state]}>{capitalised(state)}</Badge>;
}

export const isRunning = ({ state }: Schema["Regression"]) =>
  state === "queued" || state === "measuring";

export const runName = (run: Schema["Regression"]) => run.label ?? run.candidate.name;

export const ASPECTS = {
  outputs: { name: "Outputs", figure: count },
  levels: { name: "Levels", figure: count },
  latency: { name: "Latency", figure: count },
  quality: { name: "Accuracy", figure: percent },
  flash: { name: "Flash", figure: count },
  ram: { name: RAM.peak, figure: count },
} satisfies Record<Schema["Aspect"], unknown>;

export const checkName = ({ aspect, level }: Check) =>
  ASPECTS[aspect].name + (level == null ? "" : `, level ${level}`);

const signed = new Intl.NumberFormat("en", {
  signDisplay: "exceptZero",
  minimumFractionDigits: 1,
  maximumFractionDigits: 1,
});

export const growth = (from: number, to: number) =>
  from > 0 ? `${signed.format((100 * (to - from)) / from)}%` : "new";

export function change({ aspect, baseline, candidate }: Check): string {
  if (baseline == null || candidate == null) return "";
  if (aspect !== "quality") return growth(baseline, candidate);
  return `${signed.format(100 * (candidate - baseline))} points`;
}

/** For each aspect that failed, the check that moved most. */
export function worstChecks(checks: Check[]): Check[] {
  const moved = ({ aspect, baseline, candidate }: Check) => {
    if (!baseline || candidate == null) return 0;
    return Math.abs(candidate - baseline) / (aspect === "quality" ? 1 : baseline);
  };
  const failed = checks.filter((check) => !check.passed).sort((a, b) => moved(a) - moved(b));
  return [...new Map(failed.map((check) => [check.aspect, check])).values()];
}
