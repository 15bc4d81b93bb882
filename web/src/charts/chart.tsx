import * as Plot from "@observablehq/plot";
import { useLayoutEffect, useRef } from "preact/hooks";

import { useWidth } from "../ui/width";

/** Draws a plot across its container. Keep `options` stable, or it is redrawn at every render. */
export function Chart(props: { label: string; options: (width: number) => Plot.PlotOptions }) {
  const { label, options } = props;
  const holder = useRef<HTMLDivElement>(null);
  const width = useWidth(holder);
  useLayoutEffect(() => {
    if (width > 0) holder.current?.replaceChildren(Plot.plot({ width, ...options(width) }));
  }, [options, width]);
  return <div class="chart" role="img" aria-label={label} ref={holder} />;
}
