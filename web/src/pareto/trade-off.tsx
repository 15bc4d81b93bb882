import { useMutation } from "@tanstack/preact-query";
import { useMemo } from "preact/hooks";
import { Link } from "wouter-preact";

import { bytes, count, milliseconds, percent, plural } from "../format";
import { useAddress } from "../ui/address";
import { Checkbox, Segments } from "../ui/fields";
import { Icon } from "../ui/icon";
import { Card, Swatch } from "../ui/layout";
import { Badge, Failure } from "../ui/notice";
import { SourceBadge } from "../ui/source";
import { Table } from "../ui/table";
import { countOf, keysOf, METHODS, METRICS, networkName, RAM, SOURCES, timeText } from "../words";
import { wantsLog } from "./axes";
import { FORMATS, save } from "./export";
import { provenance, type View } from "./figure";
import { ParetoPlot } from "./plot";
import { bestWithin, pointName, pointUrl, type Scene, titleOf } from "./points";

interface Props {
  scene: Scene;
  dataset: string;
  budget: number | undefined;
  /** Where the service has the same points as CSV. */
  csv: string;
  onChange: (values: Record<string, string | number | null>) => void;
}

/** The plot, with its controls and the table of its front. */
export function TradeOff({ scene, dataset, budget, csv, onChange }: Props) {
  const address = useAddress();
  const scale =
    address.oneOf("scale", ["linear", "log"]) ??
    (wantsLog(scene.levels.map((point) => point.ms)) ? "log" : "linear");
  const cascades = address.get("cascades") === "on";
  const view = useMemo(
    (): View => ({ scene, log: scale === "log", cascades, budget }),
    [scene, scale, cascades, budget],
  );
  const saving = useMutation({ mutationFn: (what: Parameters<typeof save>) => save(...what) });
  const controls = (
    <>
      {scene.cascades.length > 0 && (
        <Checkbox checked={cascades} onChange={(on) => onChange({ cascades: on ? "on" : null })}>
          Cascades
        </Checkbox>
      )}
      <Segments
        label="Time axis"
        value={scale}
        choices={[
          ["linear", "Linear"],
          ["log", "Log"],
        ]}
        onChange={(scale) => onChange({ scale })}
      />
      <div class="row" role="group" aria-label="Export">
        {keysOf(FORMATS).map((format) => (
          <button key={format} onClick={() => saving.mutate([format, view, dataset])}>
            <Icon name="download" />
            {format.toUpperCase()}
          </button>
        ))}
        <a class="button" href={csv} download>
          <Icon name="download" />
          CSV
        </a>
      </div>
    </>
  );
  const about = (
    <>
      <SourceBadge source={scene.pareto.source} /> {provenance(scene.pareto)}
    </>
  );
  return (
    <>
      <Card title={titleOf(scene, dataset)} about={about} actions={controls}>
        <Failure title="The export failed" error={saving.error} />
        <ParetoPlot view={view} onBudget={(budget) => onChange({ budget })} />
        {budget && <Verdict scene={scene} budget={budget} />}
      </Card>
      {scene.front.length > 0 && <Front scene={scene} budget={budget} />}
    </>
  );
}

function Verdict({ scene, budget }: { scene: Scene; budget: number }) {
  const best = bestWithin(scene, budget);
  const fastest = scene.front[0];
  return (
    <div class={best ? "notice good" : "notice warn"}>
      {best ? (
        <p>
          <strong>Best within {milliseconds(budget)}:</strong>{" "}
          <Link href={pointUrl(best)}>{best.name}</Link>, {pointName(best).toLowerCase()}, with{" "}
          {percent(best.quality)} in {timeText(best)} and {bytes(best.model_bytes)} of flash.
        </p>
      ) : (
        <p>
          <strong>No level runs within {milliseconds(budget)}.</strong>{" "}
          {fastest && `The fastest takes ${timeText(fastest)}.`}
        </p>
      )}
    </div>
  );
}

function Front({ scene, budget }: { scene: Scene; budget: number | undefined }) {
  const words = SOURCES[scene.pareto.source];
  const best = budget && bestWithin(scene, budget);
  const files = new Map(scene.front.map((point) => [point.model, point.model_bytes]));
  const flash = [...files.values()].reduce((sum, size) => sum + size);
  return (
    <Card
      title="On the front"
      about={`Nothing that fits is both faster and more accurate. It takes ${plural(files.size, "model")} and ${bytes(flash)} of flash to ship them all.`}
    >
      <Table
        tall={scene.front.length > 20}
        label="On the front"
        rows={scene.front}
        columns={[
          {
            title: "Job",
            kind: "wraps",
            cell: (point) => (
              <>
                <Swatch colour={point.colour} />
                <Link href={pointUrl(point)}>{point.name}</Link>{" "}
                {point === best && <Badge tone="good">Best in budget</Badge>}
              </>
            ),
          },
          { title: "Network", minor: true, cell: networkName },
          { title: "Method", minor: true, cell: (point) => METHODS[point.method] },
          { title: "Level", cell: (point) => <span class="flows">{pointName(point)}</span> },
          { title: METRICS[scene.metric], kind: "figure", cell: (p) => percent(p.quality) },
          { title: words.time, kind: "figure", cell: (point) => timeText(point) },
          { title: words.count, kind: "figure", minor: true, cell: (p) => count(countOf(p)) },
          { title: "Flash", kind: "figure", minor: true, cell: (p) => bytes(p.model_bytes) },
          { title: RAM.arena, kind: "figure", minor: true, cell: (p) => bytes(p.ram_bytes) },
        ]}
      />
    </Card>
  );
}
