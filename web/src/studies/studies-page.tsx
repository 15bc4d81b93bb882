import { Link } from "wouter-preact";

import type { Schema } from "../api/client";
import { useStudies } from "../api/queries";
import { capitalised } from "../format";
import { useAddress } from "../ui/address";
import { Empty, Page } from "../ui/layout";
import { Badge, Loaded } from "../ui/notice";
import { JOB_TONES } from "../jobs/status";
import { Pager, Table } from "../ui/table";
import { Ago } from "../ui/time";

export function StudyBadge({ state }: { state: Schema["StudyState"] }) {
  return <Badge tone={state === "running" ? "busy" : JOB_TONES[state]}>{capitalised(state)}</Badge>;
}

export const jobsDone = ({ total, queued, running }: Schema["JobCounts"]) =>
  `${total - queued - running} of ${total}`;

export function StudiesPage() {
  const studies = useStudies();
  return (
    <Page
      title="Studies"
      about="A study is a grid of jobs over widths, methods, sparsities and seeds."
    >
      <div class="card">
        <Loaded query={studies}>{(all) => <StudyTable studies={all} />}</Loaded>
      </div>
    </Page>
  );
}

function StudyTable({ studies }: { studies: Schema["Study"][] }) {
  const paging = useAddress().paging(50);
  if (studies.length === 0) {
    const about = (
      <>
        Start one with <code>nestling study</code>. Its models join the Pareto plot as they finish.
      </>
    );
    return <Empty title="No studies yet" about={about} />;
  }
  return (
    <>
      <Table
        label="Studies"
        rows={studies.slice(paging.offset, paging.offset + paging.limit)}
        rowKey={(study) => study.id}
        columns={[
          {
            title: "Study",
            kind: "wraps",
            cell: ({ id, name }) => <Link href={`/studies/${id}`}>{name}</Link>,
          },
          { title: "Dataset", kind: "wraps", minor: true, cell: (study) => study.dataset_name },
          { title: "State", cell: (study) => <StudyBadge state={study.state} /> },
          { title: "Jobs ended", kind: "figure", cell: (study) => jobsDone(study.jobs) },
          {
            title: "Submitted",
            kind: "figure",
            minor: true,
            cell: (study) => <Ago time={study.created_at} />,
          },
        ]}
      />
      <Pager paging={paging} total={studies.length} />
    </>
  );
}
