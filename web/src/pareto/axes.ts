/** The ranges and ticks of the Pareto plot. */

export type Range = [number, number];

const extent = (values: number[]): Range => [
  values.reduce((a, b) => Math.min(a, b)),
  values.reduce((a, b) => Math.max(a, b)),
];

/** Times that differ this much are easier to read on a logarithmic axis. */
export function wantsLog(times: number[]): boolean {
  const [least, most] = extent(times);
  return most / least > 6;
}

export function timeRange(times: number[], log: boolean): Range {
  const [least, most] = extent(times);
  if (log) {
    const margin = Math.max((most / least) ** 0.06, 1.05);
    return [least / margin, most * margin];
  }
  const margin = Math.max((most - least) * 0.08, most * 0.03);
  return [Math.max(least - margin, 0), most + margin];
}

export function qualityRange(qualities: number[]): Range {
  const [least, most] = extent(qualities);
  const margin = Math.max((most - least) * 0.13, 0.008);
  return [least - margin, most + margin];
}

/** Round values that are about evenly spaced on the axis, and no more than `most` of them. */
export function ticks([low, high]: Range, log: boolean, most: number): number[] {
  const exact = (value: number) => Number(value.toPrecision(10));
  if (log && high / low > 3) {
    const first = Math.floor(Math.log10(low));
    const decades = Array.from({ length: Math.ceil(Math.log10(high)) - first + 1 }, (_, at) => at);
    const sets = [[1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1]].map((leads) =>
      decades
        .flatMap((decade) => leads.map((lead) => exact(lead * 10 ** (first + decade))))
        .filter((value) => value >= low && value <= high),
    );
    return sets.find((set) => set.length <= most) ?? sets.at(-1) ?? [];
  }
  const least = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = ([1, 2, 5].find((lead) => lead * power >= least) ?? 10) * power;
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, at) => exact((first + at) * step));
}
