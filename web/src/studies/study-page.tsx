import { useQuery } from "@tanstack/preact-query";
import { Link } from "wouter-preact";

import { answer, api, routeUrl, type Schema } from "../api/client";
import { byId, CALM, refresh, useCanSubmit, useJobs } from "../api/queries";
import { bytes, percent, roundPercent } from "../format";
import { JobTable } from "../jobs/job-table";
import { address, useAddress } from "../ui/address";
import { ConfirmButton } from "../ui/confirm";
import { Icon } from "../ui/icon";
import { Card, Page } from "../ui/layout";
import { Loaded } from "../ui/notice";
import { type Column, Pager, Table } from "../ui/table";
import { levelName, METHODS, METRICS, RAM, SOURCES, timeText } from "../words";
import { jobsDone, StudyBadge } from "./studies-page";

const EXPORTS = { csv: "CSV", json: "JSON", markdown: "Markdown" } satisfies Record<
  Schema["ExportFormat"],
  string
>;

export function StudyPage({ id }: { id: string }) {
  const study = useQuery({
    queryKey: ["study", id],
    queryFn: () => answer(api.GET("/api/v1/studies/{id}", byId(id))),
    refetchInterval: ({ state }) => (state.data ? CALM : false),
  });
  return <Loaded query={study}>{(study) => <Study study={study} />}</Loaded>;
}

function Study({ study }: { study: Schema["Study"] }) {
  const { id, dataset, state } = study;
  const paging = useAddress().paging(50);
  const jobs = useJobs({ study: id, offset: paging.offset, limit: paging.limit });
  const board = study.rows[0]?.costs[0]?.board;
  const actions = (
    <>
      {useCanSubmit() && (state === "queued" || state === "running") && (
        <ConfirmButton
          action="Cancel study"
          question="Cancel this study?"
          consequence="Its unfinished jobs stop. The finished ones keep their results."
          run={() => answer(api.POST("/api/v1/studies/{id}/cancel", byId(id))).then(refresh)}
        />
      )}
      <Link class="button primary" href={address("/pareto", { dataset, board, study: id })}>
        Show on the Pareto plot
      </Link>
    </>
  );
  const about = (
    <>
      <Link href={`/datasets/${dataset}`}>{study.dataset_name}</Link> · {jobsDone(study.jobs)} jobs
      ended
    </>
  );
  return (
    <Page title={study.name} badge={<StudyBadge state={state} />} about={about} actions={actions}>
      {study.rows.length > 0 && <Summary study={study} />}
      <Card title="Jobs">
        <Loaded query={jobs}>
          {({ items, total }) => (
            <>
              <JobTable jobs={items} />
              <Pager paging={paging} total={total} />
            </>
          )}
        </Loaded>
      </Card>
    </Page>
  );
}

const overSeeds = ({ mean, deviation }: Schema["OverSeeds"]) =>
  percent(mean) + (deviation == null ? "" : ` ± ${(100 * deviation).toFixed(1)}`);

const nestsSparsities = ({ method }: Schema["StudyRow"]) =>
  method === "nested" || method === "dsnn";
const sparsitySet = (row: Schema["StudyRow"]) => row.sparsities.map(roundPercent).join(", ");

function Summary({ study: { id, rows } }: { study: Schema["Study"] }) {
  const severalSets = new Set(rows.filter(nestsSparsities).map(sparsitySet)).size > 1;
  const boards = new Map(rows.flatMap((row) => row.costs).map((cost) => [cost.board, cost.source]));
  const times = [...boards].map(([board, source]): Column<Schema["StudyRow"]> => ({
    title: `${SOURCES[source].time}, ${board}`,
    kind: "figure",
    cell: (row) => timeText(row.costs.find((cost) => cost.board === board) ?? {}),
  }));
  return (
    <Card
      title="Results"
      about={`${METRICS[rows[0]?.metric ?? "top1"]} on the test split: the mean over the seeds, and its standard deviation`}
      actions={Object.entries(EXPORTS).map(([format, name]) => (
        <a
          key={format}
          class="button"
          download
          href={routeUrl("/api/v1/studies/{id}/export", { id, format })}
        >
          <Icon name="download" />
          {name}
        </a>
      ))}
    >
      <Table
        label="Results"
        rows={rows}
        columns={[
          { title: "Method", cell: (row) => <span class="flows">{METHODS[row.method]}</span> },
          { title: "Width", kind: "figure", cell: (row) => row.width },
          {
            title: "Level",
            cell: (row) => (
              <>
                <span class="flows">{levelName(row)}</span>
                {severalSets && nestsSparsities(row) && (
                  <small class="flows">of {sparsitySet(row)}</small>
                )}
              </>
            ),
          },
          rows.some((row) => row.allocation !== "uniform") && {
            title: "Allocation",
            cell: (row) => row.allocation,
          },
          { title: "Seeds", kind: "figure", minor: true, cell: (row) => row.jobs.length },
          { title: "int8", kind: "figure", cell: (row) => <strong>{overSeeds(row.int8)}</strong> },
          { title: "Float", kind: "figure", minor: true, cell: (row) => overSeeds(row.float) },
          ...times,
          { title: "Flash", kind: "figure", minor: true, cell: (row) => bytes(row.model_bytes) },
          { title: RAM.arena, kind: "figure", minor: true, cell: (row) => bytes(row.ram_bytes) },
        ]}
      />
    </Card>
  );
}
