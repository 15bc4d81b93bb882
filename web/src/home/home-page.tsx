import { Link } from "wouter-preact";

import { useDatasets, useJobs } from "../api/queries";
import { Upload } from "../datasets/upload";
import { JobTable, NewJobButton } from "../jobs/job-table";
import { Card, Page } from "../ui/layout";
import { Loaded } from "../ui/notice";
import { Boards, Queue, Workers } from "./capacity";

export function HomePage() {
  const jobs = useJobs({ limit: 10 });
  return (
    <Page title="Home" actions={jobs.data?.total ? <NewJobButton /> : undefined}>
      <div class="with-side">
        <Loaded query={jobs}>
          {({ items, total }) =>
            total === 0 ? (
              <FirstSteps />
            ) : (
              <Card title="Recent jobs" actions={<Link href="/jobs">All jobs</Link>}>
                <JobTable jobs={items} />
              </Card>
            )
          }
        </Loaded>
        <div class="stack">
          <Queue />
          <Workers />
          <Boards />
        </div>
      </div>
    </Page>
  );
}

function FirstSteps() {
  const datasets = useDatasets();
  return (
    <Card
      title="From photos to a model that runs at several speeds"
      about="Nestling trains one int8 network with nested levels, and times each on a microcontroller."
    >
      <Loaded query={datasets}>
        {([newest]) => (
          <ol class="steps">
            <li class={newest && "done"}>
              <h3>Upload your images</h3>
              {newest ? (
                <p class="muted">
                  <Link href={`/datasets/${newest.id}`}>{newest.name}</Link> is ready.
                </p>
              ) : (
                <Upload />
              )}
            </li>
            <li>
              <h3>Start a job</h3>
              <p class="muted">Keep the defaults, or say how fast and how small it must be.</p>
              {newest && <NewJobButton dataset={newest.id} />}
            </li>
            <li>
              <h3>Choose a level and download the model</h3>
              <p class="muted">
                See what each speed costs in accuracy, then take it to your board.
              </p>
            </li>
          </ol>
        )}
      </Loaded>
    </Card>
  );
}
