import { Link } from "wouter-preact";

import type { Schema } from "../api/client";
import { useCanSubmit } from "../api/queries";
import { percent, plural } from "../format";
import { address } from "../ui/address";
import { Icon } from "../ui/icon";
import { Table } from "../ui/table";
import { Ago } from "../ui/time";
import { METHODS, networkName } from "../words";
import { JobStatus } from "./status";

export function NewJobButton({ dataset }: { dataset?: string }) {
  if (!useCanSubmit()) return null;
  return (
    <Link class="button primary" href={address("/jobs/new", { dataset })}>
      <Icon name="plus" />
      New job
    </Link>
  );
}

export const describe = (spec: Schema["JobSpec"]) =>
  [networkName(spec), METHODS[spec.method], plural(spec.epochs, "epoch")].join(" · ");

export function JobTable({ jobs }: { jobs: Schema["Job"][] }) {
  return (
    <Table
      label="Jobs"
      rows={jobs}
      rowKey={(job) => job.id}
      columns={[
        {
          title: "Job",
          kind: "wraps",
          cell: (job) => (
            <>
              <Link href={`/jobs/${job.id}`}>{job.name}</Link>
              <small>{describe(job.spec)}</small>
            </>
          ),
        },
        {
          title: "Dataset",
          cell: (job) => (
            <Link class="flows" href={`/datasets/${job.spec.dataset}`}>
              {job.dataset_name}
            </Link>
          ),
        },
        { title: "State", cell: (job) => <JobStatus job={job} /> },
        {
          title: "Best level",
          kind: "figure",
          minor: true,
          cell: ({ best_quality: quality, spec }) => (
            <>
              {percent(quality)}{" "}
              {quality != null && (
                <span class="muted">{spec.arch === "ssd-mobilenetv2" ? "mAP" : "top-1"}</span>
              )}
            </>
          ),
        },
        {
          title: "Submitted",
          kind: "figure",
          minor: true,
          cell: (job) => <Ago time={job.created_at} />,
        },
      ]}
    />
  );
}
