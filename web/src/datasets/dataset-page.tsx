import { Link, useLocation } from "wouter-preact";

import { answer, api, type Schema } from "../api/client";
import { useCanSubmit, useDataset, useJobs } from "../api/queries";
import { colour } from "../charts/colours";
import { bytes, capitalised, count, plural } from "../format";
import { JobTable, NewJobButton } from "../jobs/job-table";
import { address } from "../ui/address";
import { ConfirmButton } from "../ui/confirm";
import { Card, Facts, Page, Swatch } from "../ui/layout";
import { Loaded, Message, Notice } from "../ui/notice";
import { type Column, Table } from "../ui/table";
import { Ago } from "../ui/time";
import { keysOf, SPLITS } from "../words";
import { Gallery } from "./gallery";

export function DatasetPage({ id }: { id: string }) {
  return <Loaded query={useDataset(id)}>{(dataset) => <Dataset dataset={dataset} />}</Loaded>;
}

function Dataset({ dataset }: { dataset: Schema["Dataset"] }) {
  const { id, samples, image_size: size } = dataset;
  const [, navigate] = useLocation();
  const jobs = useJobs({ dataset: id, limit: 5 }).data;
  const actions = useCanSubmit() && (
    <>
      <ConfirmButton
        action="Delete"
        question="Delete this dataset?"
        consequence={
          jobs?.total
            ? `Its images are removed for good, and so are its ${plural(jobs.total, "job")} and their models.`
            : "Its images are removed for good."
        }
        run={async () => {
          const params = { path: { id }, query: { with_jobs: Boolean(jobs?.total) } };
          await answer(api.DELETE("/api/v1/datasets/{id}", { params }));
          navigate("/datasets");
        }}
      />
      <NewJobButton dataset={id} />
    </>
  );
  const about = (
    <>
      {capitalised(dataset.task)} · {dataset.channels === 1 ? "grey" : "colour"} images of{" "}
      {size ? `${size.width} × ${size.height} pixels` : "mixed sizes"} · {bytes(dataset.bytes)} ·
      layout: {dataset.format} · added <Ago time={dataset.created_at} />
    </>
  );
  return (
    <Page title={dataset.name} about={about} actions={actions}>
      <Warnings warnings={dataset.warnings} />
      <div class="with-side" style={{ "--side": "26rem" }}>
        <Gallery dataset={dataset} />
        <div class="stack">
          <Card title="Splits">
            <Facts
              large
              facts={Object.fromEntries(keysOf(SPLITS).map((s) => [SPLITS[s], count(samples[s])]))}
            />
          </Card>
          <Classes dataset={dataset} />
        </div>
      </div>
      {jobs && jobs.total > 0 && (
        <Card title="Jobs" actions={<Link href={address("/jobs", { dataset: id })}>All jobs</Link>}>
          <JobTable jobs={jobs.items} />
        </Card>
      )}
    </Page>
  );
}

function Warnings({ warnings }: { warnings: string[] }) {
  if (warnings.length === 0) return null;
  return (
    <Notice tone="warn" title={plural(warnings.length, "warning")}>
      <ul class="scroll short">
        {warnings.map((warning, at) => (
          <li key={at}>
            <Message text={warning} />
          </li>
        ))}
      </ul>
    </Notice>
  );
}

function Classes({ dataset }: { dataset: Schema["Dataset"] }) {
  const detection = dataset.task === "detection";
  return (
    <Card
      title={plural(dataset.classes.length, "class", "classes")}
      about={`${detection ? "Boxes" : "Images"} in each split`}
    >
      <Table
        tall
        label="Classes"
        rows={dataset.classes}
        columns={[
          {
            title: "Class",
            kind: "wraps",
            cell: (name, at) => (
              <>
                {detection && <Swatch colour={colour(at)} />}
                {name}
              </>
            ),
          },
          ...keysOf(SPLITS).map((split): Column<string> => ({
            title: SPLITS[split],
            kind: "figure",
            cell: (_, at) => count(dataset.class_counts[at]?.[split]),
          })),
        ]}
      />
    </Card>
  );
}
