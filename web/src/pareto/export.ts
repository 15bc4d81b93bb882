/** The plot as a picture to save. */

import { drawFigure, type Inks, provenance, type View } from "./figure";
import { drawKey } from "./key";
import { titleOf } from "./points";

/** A file is drawn for white paper, whatever the page's theme. */
const INKS: Inks = {
  ink: "#16211f",
  muted: "#5a6865",
  paper: "#ffffff",
  warn: "#8f5400",
  good: "#17733a",
};
const [WIDTH, MARGIN, HEADING, PLOT_HEIGHT] = [1100, 28, 88, 560];
const FONT = "Inter, 'Helvetica Neue', Arial, sans-serif";

function element(name: string, attributes: Record<string, string | number>, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, String(value));
  made.textContent = text;
  return made;
}

function svgText(view: View, dataset: string): string {
  const { pareto } = view.scene;
  const inner = WIDTH - 2 * MARGIN;
  const key = drawKey(view, inner, INKS);
  const keyTop = HEADING + PLOT_HEIGHT + 12;
  const height = keyTop + key.height + MARGIN;
  const placed = (svg: Element, top: number) => {
    svg.querySelector("style")?.remove();
    svg.setAttribute("font-family", FONT);
    svg.setAttribute("font-size", "12");
    svg.setAttribute("overflow", "visible");
    const group = element("g", { transform: `translate(${MARGIN} ${top})` });
    group.append(svg);
    return group;
  };
  const title = titleOf(view.scene, dataset);
  const viewBox = `0 0 ${WIDTH} ${height}`;
  const sheet = element("svg", { width: WIDTH, height, viewBox, "font-family": FONT });
  sheet.append(
    element("rect", { width: WIDTH, height, fill: INKS.paper }),
    element(
      "text",
      { x: MARGIN, y: 42, "font-size": 19, "font-weight": 600, fill: INKS.ink },
      title,
    ),
    element("text", { x: MARGIN, y: 64, "font-size": 13, fill: INKS.muted }, provenance(pareto)),
    placed(drawFigure(view, inner, PLOT_HEIGHT, INKS).svg, HEADING),
    placed(key.svg, keyTop),
  );
  return new XMLSerializer().serializeToString(sheet);
}

const svg = (view: View, dataset: string) =>
  new Blob([svgText(view, dataset)], { type: "image/svg+xml" });

async function png(view: View, dataset: string): Promise<Blob> {
  const image = new Image();
  image.src = `data:image/svg+xml,${encodeURIComponent(svgText(view, dataset))}`;
  await image.decode();
  const canvas = new OffscreenCanvas(2 * image.width, 2 * image.height);
  canvas.getContext("2d")?.drawImage(image, 0, 0, canvas.width, canvas.height);
  return canvas.convertToBlob({ type: "image/png" });
}

export const FORMATS = { png, svg };

export async function save(format: keyof typeof FORMATS, view: View, dataset: string) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await FORMATS[format](view, dataset));
  link.download = `pareto-${dataset}-${view.scene.pareto.board}`
    .replace(/[^\p{L}\p{N}_-]+/gu, "-")
    .concat(`.${format}`);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
