/** The model's cascade, at the threshold that it stores. */

import { useQuery } from "@tanstack/preact-query";

import { answer, api, type Schema } from "../api/client";
import { count, percent, rounded } from "../format";
import { Bar } from "../ui/bar";
import { Card, Facts } from "../ui/layout";
import { Failure, Notice } from "../ui/notice";
import { SourceBadge } from "../ui/source";
import { Table } from "../ui/table";
import { countOf, METRICS, SOURCES, timeText } from "../words";
import { LEVEL_COLUMN } from "./levels";

interface Props {
  job: Schema["Job"];
  cascade: Schema["Cascade"];
  levels: Schema["LevelResult"][];
  board: Schema["BoardResult"] | undefined;
}

/** The service works out a cascade's mean cost for the front, so it is read from there. */
function useMeanCost({ job, cascade, board }: Props) {
  const { dataset, method } = job.spec;
  const query = { dataset, method, study: job.study, board: board?.board };
  return useQuery({
    queryKey: ["cascade", job.id, query],
    async queryFn() {
      const pareto = await answer(api.GET("/api/v1/pareto", { params: { query } }));
      const stored = (pareto as Schema["Pareto"]).cascade_points.find(
        (point) => point.job === job.id && point.threshold === cascade.threshold,
      );
      return stored ?? null;
    },
    enabled: board !== undefined,
    staleTime: Infinity,
  });
}

export function Cascade(props: Props) {
  const { cascade, levels, board } = props;
  const { data: mean, error } = useMeanCost(props);
  const stored = cascade.points.find((point) => point.threshold === cascade.threshold);
  const [costliest] = levels;
  if (!stored || !costliest) return null;
  const alone = costliest.measurements.find((measured) => measured.board === board?.board);
  const words = board && SOURCES[board.source];
  const costs = words &&
    mean &&
    alone && {
      [`Mean ${words.time.toLowerCase()}`]: compared(timeText(mean), timeText(alone)),
      [`Mean ${words.count.toLowerCase()}`]: compared(count(countOf(mean)), count(countOf(alone))),
    };
  const slower = mean && alone && (countOf(mean) ?? 0) > (countOf(alone) ?? 0);
  return (
    <Card
      title="Cascade"
      about="Firmware can run the cheapest level first, and level 0 only if the best logit leads the next by less than a threshold."
      actions={board && <SourceBadge source={board.source} />}
    >
      <div class="with-side" style={{ "--side": "26rem" }}>
        <div class="stack tight">
          <Facts
            facts={{
              "Stored threshold": <strong>{rounded(stored.threshold)}</strong>,
              [METRICS.top1]: compared(percent(stored.quality), percent(costliest.quality.int8)),
              ...costs,
            }}
          />
          {slower && (
            <Notice tone="warn">
              <p>On average this cascade is slower than running level 0 alone.</p>
            </Notice>
          )}
        </div>
        <Shares levels={levels} shares={stored.shares} />
      </div>
      <Failure title="The mean cost is not known" error={error} />
    </Card>
  );
}

const compared = (cascade: string, alone: string) => (
  <>
    <strong>{cascade}</strong>
    <br />
    <small>Level 0: {alone}</small>
  </>
);

function Shares({ levels, shares }: { levels: Schema["LevelResult"][]; shares: number[] }) {
  return (
    <Table
      label="Where test images end"
      rows={levels.map((level) => ({ ...level, share: shares[level.level] ?? 0 }))}
      columns={[
        LEVEL_COLUMN,
        {
          title: "Test images that end there",
          kind: "figure",
          cell: ({ share }) => (
            <div class="share">
              <Bar fraction={share} />
              {percent(share)}
            </div>
          ),
        },
      ]}
    />
  );
}
