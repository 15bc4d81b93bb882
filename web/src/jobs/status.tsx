/** How a job stands. */

import type { Schema } from "../api/client";
import { isFinal } from "../api/queries";
import { capitalised, count, duration } from "../format";
import { ProgressBar } from "../ui/bar";
import { Card, Facts } from "../ui/layout";
import { Badge, Explanation, Notice, type Tone } from "../ui/notice";

export const JOB_TONES: Record<Schema["JobState"], Tone> = {
  queued: "muted",
  training: "busy",
  measuring: "busy",
  succeeded: "good",
  failed: "bad",
  cancelled: "muted",
};

export function StateBadge({ state }: { state: Schema["JobState"] }) {
  return <Badge tone={JOB_TONES[state]}>{capitalised(state)}</Badge>;
}

const doing = ({ phase, epoch, epochs }: Schema["Progress"]) =>
  epoch > 0 ? `Epoch ${epoch} of ${epochs}` : capitalised(phase);

/** One cell's worth. */
export function JobStatus({ job }: { job: Schema["Job"] }) {
  const progress = isFinal(job) ? null : job.progress;
  const left = progress?.seconds_left;
  return (
    <>
      <StateBadge state={job.state} />
      {(job.waiting_for ?? progress) && (
        <small class="flows" title={job.waiting_for ?? undefined}>
          {job.waiting_for
            ? `Waiting for ${job.waiting_for.replace(/[:\n].*/s, "")}`
            : progress && doing(progress)}
          {!job.waiting_for && left != null && `, ${duration(left)} left`}
        </small>
      )}
    </>
  );
}

/** Why the job failed, what it waits for, or how far along it is. */
export function JobProgress({ job }: { job: Schema["Job"] }) {
  const { error, waiting_for: waiting, progress } = job;
  if (job.state === "failed") {
    return (
      <Notice tone="bad" title="The job failed">
        <Explanation text={error ?? ""} />
      </Notice>
    );
  }
  if (isFinal(job)) return null;
  if (waiting) {
    return (
      <Notice tone="busy" title="Waiting">
        <Explanation text={`for ${waiting}`} />
      </Notice>
    );
  }
  return (
    <Card title={capitalised(progress?.phase ?? "starting")}>
      <ProgressBar
        label="Progress"
        fraction={progress?.steps ? progress.step / progress.steps : undefined}
      />
      {progress && progress.steps > 0 && (
        <Facts
          large
          facts={{
            "Time left": progress.seconds_left != null && duration(progress.seconds_left),
            Epoch: progress.epoch > 0 && `${progress.epoch} of ${progress.epochs}`,
            Done: `${Math.floor((100 * progress.step) / progress.steps)}%`,
            "Images a second": progress.images_per_second && count(progress.images_per_second),
          }}
        />
      )}
    </Card>
  );
}
