import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { useLocation } from "wouter-preact";

import { bytes, count, milliseconds, percent } from "../format";
import { Swatch } from "../ui/layout";
import { useWidth } from "../ui/width";
import { countOf, METHODS, METRICS, networkName, RAM, SOURCES, timeText } from "../words";
import { drawFigure, type Figure, type Inks, type View } from "./figure";
import { drawKey } from "./key";
import { isCascade, type Point, pointName, pointUrl, type Scene } from "./points";

const INKS: Inks = {
  ink: "var(--ink)",
  muted: "var(--muted)",
  paper: "var(--surface)",
  warn: "var(--warn)",
  good: "var(--good)",
};

/** How near the pointer must come to a point, in pixels. */
const REACH = 28;
const TIP_WIDTH = 250;

interface Props {
  view: View;
  onBudget: (ms: number) => void;
}

export function ParetoPlot({ view, onBudget }: Props) {
  const holder = useRef<HTMLDivElement>(null);
  const drawing = useRef<HTMLDivElement>(null);
  const width = useWidth(holder);
  const figure = useMemo(() => {
    const height = Math.max(Math.min(width * 0.5, innerHeight - 380, 620), 400);
    return width > 0 ? drawFigure(view, width, Math.round(height), INKS) : undefined;
  }, [view, width]);
  useLayoutEffect(() => {
    if (figure) drawing.current?.replaceChildren(figure.svg, drawKey(view, width, INKS).svg);
  }, [figure, view, width]);
  return (
    <div class="chart pareto" ref={holder}>
      <div class="drawing" ref={drawing} aria-hidden="true" />
      {figure && <Picker figure={figure} scene={view.scene} />}
      {figure && view.budget && <BudgetHandle figure={figure} ms={view.budget} onMove={onBudget} />}
    </div>
  );
}

function nearest(figure: Figure, event: MouseEvent): Point | undefined {
  let [found, reach]: [Point | undefined, number] = [undefined, REACH];
  for (const point of figure.points) {
    const { x, y } = figure.spot(point);
    // A cascade can end on a level, which is then the one that is meant.
    const distance = Math.hypot(x - event.offsetX, y - event.offsetY) + (isCascade(point) ? 2 : 0);
    if (distance < reach) [found, reach] = [point, distance];
  }
  return found;
}

function afterKey(key: string, { points }: Figure, { front }: Scene, from: Point | undefined) {
  const index = from ? points.indexOf(from) : -1;
  const moves: Partial<Record<string, () => Point | undefined>> = {
    ArrowRight: () => points[index + 1],
    ArrowLeft: () => points[Math.max(index - 1, 0)],
    ArrowUp: () => front.find((point) => point.quality > (from?.quality ?? -1)),
    ArrowDown: () => front.findLast((point) => point.quality < (from?.quality ?? 2)),
    Home: () => points[0],
    End: () => points.at(-1),
  };
  const move = moves[key];
  return move && (move() ?? from);
}

/** Lies over the drawing, and picks a point by pointer or by arrow keys. */
function Picker({ figure, scene }: { figure: Figure; scene: Scene }) {
  const [, navigate] = useLocation();
  const [picked, pick] = useState<Point>();
  const active = picked && figure.points.includes(picked) ? picked : undefined;
  const spot = active && figure.spot(active);
  const line = figure.points
    .filter((point) => active?.model === point.model && isCascade(point) === isCascade(active))
    .map(figure.spot);
  return (
    <>
      <svg
        class={active ? "picker picking" : "picker"}
        height={figure.frame.bottom + 8}
        role="application"
        aria-label="Pareto plot. Left and right arrows move through the points, up and down along the front. Enter opens a point's job."
        tabindex={0}
        onPointerMove={(event) => event.pointerType !== "touch" && pick(nearest(figure, event))}
        onPointerLeave={(event) => event.pointerType !== "touch" && pick(undefined)}
        onBlur={() => pick(undefined)}
        onClick={(event) => {
          // A finger cannot hover, so its first tap shows the point and its second follows it.
          const point = nearest(figure, event);
          if (!point || point !== active) pick(point);
          else if (event.ctrlKey || event.metaKey) open(pointUrl(point));
          else navigate(pointUrl(point));
        }}
        onKeyDown={(event) => {
          if (event.key === "Enter" && active) navigate(pointUrl(active));
          if (event.key === "Escape") pick(undefined);
          const next = event.altKey ? undefined : afterKey(event.key, figure, scene, active);
          if (!next) return;
          event.preventDefault();
          pick(next);
        }}
      >
        {spot && (
          <g stroke={active.colour}>
            <polyline points={line.map(({ x, y }) => `${x},${y}`).join(" ")} />
            <circle cx={spot.x} cy={spot.y} r={10} />
          </g>
        )}
      </svg>
      <div role="status">{active && <Tip point={active} figure={figure} scene={scene} />}</div>
    </>
  );
}

function Tip({ point, figure, scene }: { point: Point; figure: Figure; scene: Scene }) {
  const { x, y } = figure.spot(point);
  const { right, bottom } = figure.frame;
  const words = SOURCES[scene.pareto.source];
  const measured = countOf(point) != null;
  const below = y < bottom / 2;
  const style = {
    width: TIP_WIDTH,
    left: Math.max(x + 16 + TIP_WIDTH < right ? x + 16 : x - 16 - TIP_WIDTH, 0),
    top: y + (below ? 16 : -16),
    translate: below ? undefined : "0 -100%",
  };
  const figures = {
    [METRICS[point.metric]]: percent(point.quality),
    [measured ? words.time : "Predicted time"]: timeText(point, point.predicted_ms),
    [words.count]: count(countOf(point)),
    Flash: bytes(point.model_bytes),
    [RAM.arena]: bytes(point.ram_bytes),
  };
  return (
    <div class="tip" style={style}>
      <strong>
        <Swatch colour={point.colour} />
        {point.name}
      </strong>
      <small>
        {networkName(point)} · {METHODS[point.method]} · {pointName(point)}
      </small>
      <dl>
        {Object.entries(figures).map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt> <dd>{value}</dd>
          </div>
        ))}
      </dl>
      {!point.fits && <small class="bad">Does not fit the flash or RAM</small>}
    </div>
  );
}

/** Drags the budget line. The plot is redrawn only when it is let go. */
function BudgetHandle(props: { figure: Figure; ms: number; onMove: (ms: number) => void }) {
  const { figure, ms, onMove } = props;
  const { left, right, top, bottom } = figure.frame;
  const [dragged, setDragged] = useState<number>();
  return (
    <div
      class={dragged ? "budget-handle dragged" : "budget-handle"}
      style={{ left: figure.xOf(dragged ?? ms), top, height: bottom - top }}
      aria-hidden="true"
      onPointerDown={(event) => {
        event.preventDefault();
        event.currentTarget.setPointerCapture(event.pointerId);
        setDragged(ms);
      }}
      onPointerMove={(event) => {
        if (dragged === undefined) return;
        const origin = event.currentTarget.parentElement?.getBoundingClientRect().left ?? 0;
        const x = Math.min(Math.max(event.clientX - origin, left + 1), right);
        setDragged(Number(figure.msAt(x).toPrecision(3)));
      }}
      onLostPointerCapture={() => {
        if (dragged) onMove(dragged);
        setDragged(undefined);
      }}
    >
      <span>{dragged ? milliseconds(dragged) : "↔"}</span>
    </div>
  );
}
