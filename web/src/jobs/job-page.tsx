import { useMutation } from "@tanstack/preact-query";
import { Link, useLocation } from "wouter-preact";

import { answer, api, type Schema } from "../api/client";
import { byId, isFinal, refresh, useCanSubmit, useJob } from "../api/queries";
import { bytes, capitalised, dateTime, duration, milliseconds } from "../format";
import { Results } from "../results/results";
import { address } from "../ui/address";
import { ConfirmButton } from "../ui/confirm";
import { Card, Facts, Page } from "../ui/layout";
import { Failure, Loaded } from "../ui/notice";
import { RAM } from "../words";
import { Curves } from "./curves";
import { describe } from "./job-table";
import { Log } from "./log";
import { JobProgress, StateBadge } from "./status";

export function JobPage({ id }: { id: string }) {
  return <Loaded query={useJob(id)}>{(job) => <Job job={job} />}</Loaded>;
}

function Job({ job }: { job: Schema["Job"] }) {
  const { id, spec } = job;
  const [, navigate] = useLocation();
  const again = useMutation({
    // The dataset's name may since have gone to another, but its id cannot.
    mutationFn: () =>
      answer(api.POST("/api/v1/jobs", { body: { ...job.request, dataset: spec.dataset } })),
    onSuccess: (next) => navigate(`/jobs/${next.id}`),
  });
  const actions = isFinal(job) ? (
    <>
      <ConfirmButton
        key="delete"
        action="Delete"
        question="Delete this job?"
        consequence="Its model, measurements and log are removed for good."
        run={async () => {
          await answer(api.DELETE("/api/v1/jobs/{id}", byId(id)));
          navigate("/jobs");
        }}
      />
      <Link class="button" href={address("/jobs/new", { from: id })}>
        Change and run
      </Link>
      <button disabled={again.isPending} onClick={() => again.mutate()}>
        Run again
      </button>
    </>
  ) : (
    <ConfirmButton
      key="cancel"
      action="Cancel job"
      question="Cancel this job?"
      consequence="It stops where it is. It can be run again, from the start."
      run={() => answer(api.POST("/api/v1/jobs/{id}/cancel", byId(id))).then(refresh)}
    />
  );
  const about = (
    <>
      <Link href={`/datasets/${spec.dataset}`}>{job.dataset_name}</Link> · {describe(spec)}
    </>
  );
  return (
    <Page
      title={job.name}
      badge={<StateBadge state={job.state} />}
      about={about}
      actions={useCanSubmit() && actions}
    >
      <Failure title="The job cannot run again" error={again.error} />
      <JobProgress job={job} />
      {job.model && <Results job={job} />}
      <Curves job={job} />
      <div class="halves">
        <Settings job={job} />
        <Log job={job} />
      </div>
    </Page>
  );
}

function Settings({ job }: { job: Schema["Job"] }) {
  const { spec, started_at: started, finished_at: finished } = job;
  const { budget } = spec;
  return (
    <Card title="Settings" about={`Job ${job.id}`}>
      <Facts
        facts={{
          "Input, height × width": `${spec.input_size.join(" × ")}, ${spec.resize}`,
          Block: spec.block.join(" × "),
          Allocation: capitalised(spec.allocation),
          Quantisation: capitalised(spec.quantisation),
          Recipe: capitalised(spec.recipe),
          "Batch size": spec.batch_size,
          "Learning rate": spec.learning_rate,
          Seed: spec.seed,
          Classes: spec.classes?.join(", "),
          "Latency budget": budget?.latency_ms.map(milliseconds).join(", "),
          "Flash budget": budget?.flash_bytes && bytes(budget.flash_bytes),
          [`${RAM.arena} budget`]: budget?.ram_bytes && bytes(budget.ram_bytes),
          "Starts from": spec.init_from && (
            <Link href={`/jobs/${spec.init_from}`}>Another job</Link>
          ),
          Study: job.study && <Link href={`/studies/${job.study}`}>Open the study</Link>,
          Submitted: dateTime(job.created_at),
          Took:
            started && finished && duration((Date.parse(finished) - Date.parse(started)) / 1000),
        }}
      />
    </Card>
  );
}
