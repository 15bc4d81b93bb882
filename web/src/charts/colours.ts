/** Colours that read on both a light and a dark page. */

const DISTINCT = [
  "#0d9c90",
  "#e07b1a",
  "#5b72ee",
  "#d9488f",
  "#74a12e",
  "#9b62d9",
  "#2ba3dd",
  "#b39212",
] as const;

export const GREY = "#8b9794";
export const DISTINCT_COLOURS = DISTINCT.length;

/** The colour of a level, a class or a series, by its index. */
export const colour = (index: number): string => DISTINCT[index % DISTINCT.length] ?? GREY;
