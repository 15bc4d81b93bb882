import { useQuery } from "@tanstack/preact-query";
import { Link } from "wouter-preact";

import { answer, api, routeUrl, type Schema } from "../api/client";
import { BRISK, byId } from "../api/queries";
import { count, dateTime } from "../format";
import { address } from "../ui/address";
import { Icon } from "../ui/icon";
import { Card, Facts, Page } from "../ui/layout";
import { Badge, Explanation, Loaded, Notice } from "../ui/notice";
import { SourceBadge } from "../ui/source";
import { type Column, Table } from "../ui/table";
import { SOURCES } from "../words";
import { ASPECTS, change, checkName, growth, isRunning, RunBadge, runName } from "./verdict";

const REPORTS = { markdown: "Markdown", junit: "JUnit" } satisfies Record<
  Schema["ReportFormat"],
  string
>;

export function RegressionPage({ id }: { id: string }) {
  const run = useQuery({
    queryKey: ["regression", id],
    queryFn: () => answer(api.GET("/api/v1/regressions/{id}", byId(id))),
    refetchInterval: ({ state }) => (state.data && isRunning(state.data) ? BRISK : false),
  });
  return <Loaded query={run}>{(run) => <Run run={run} />}</Loaded>;
}

function Subject({ subject }: { subject: Schema["Subject"] }) {
  return (
    <>
      <Link href={`/jobs/${subject.job}`}>{subject.name}</Link>
      {subject.firmware && <small> on firmware {subject.firmware.slice(0, 12)}</small>}
    </>
  );
}

function Run({ run }: { run: Schema["Regression"] }) {
  const { id, board, baseline_name: baseline } = run;
  const failed = run.checks.filter((check) => !check.passed);
  const actions = (
    <>
      <Link class="button" href={address("/regressions", { board, baseline })}>
        History
      </Link>
      {!isRunning(run) &&
        Object.entries(REPORTS).map(([format, name]) => (
          <a
            key={format}
            class="button"
            download
            href={routeUrl("/api/v1/regressions/{id}/report", { id, format })}
          >
            <Icon name="download" />
            {name}
          </a>
        ))}
    </>
  );
  return (
    <Page
      title={runName(run)}
      badge={<RunBadge state={run.state} />}
      about={`A regression run of ${dateTime(run.created_at)}`}
      actions={actions}
    >
      {run.waiting_for && (
        <Notice tone="busy" title="Waiting">
          <Explanation text={`for ${run.waiting_for}`} />
        </Notice>
      )}
      {run.error && (
        <Notice tone="warn" title="It could not be measured">
          <Explanation text={run.error} />
        </Notice>
      )}
      {failed.length > 0 && (
        <Notice tone="bad" title="What got worse">
          {failed.map((check, at) => (
            <Explanation key={at} text={`${checkName(check)}: ${check.message}`} />
          ))}
        </Notice>
      )}
      <div class="card">
        <Facts
          facts={{
            Candidate: <Subject subject={run.candidate} />,
            [baseline ? `Baseline “${baseline}”` : "Baseline"]: <Subject subject={run.baseline} />,
            Board: (
              <>
                {board} <SourceBadge source={run.source} />
              </>
            ),
            Promoted: run.promoted && "It became the baseline",
          }}
        />
        <Explanation text={run.notes.join("\n")} />
      </div>
      {run.checks.length > 0 && <Checks run={run} />}
      <div class="halves">
        {failed.map((check, at) => (
          <SlowerLayers key={at} check={check} source={run.source} />
        ))}
      </div>
    </Page>
  );
}

function Checks({ run }: { run: Schema["Regression"] }) {
  const figure = (
    title: string,
    key: "baseline" | "candidate" | "limit",
  ): Column<Schema["Check"]> => ({
    title,
    kind: "figure",
    minor: true,
    cell: (check) => ASPECTS[check.aspect].figure(check[key]),
  });
  const unit = SOURCES[run.source].count.toLowerCase();
  return (
    <Card
      title="Checks"
      about={`Latency is in ${unit}, and flash and RAM in bytes. Peak RAM is the arena, the image, static data and the stack.`}
    >
      <Table
        label="Checks"
        rows={run.checks}
        columns={[
          { title: "Check", cell: checkName },
          figure("Baseline", "baseline"),
          figure("Candidate", "candidate"),
          figure("Limit", "limit"),
          { title: "Change", kind: "figure", cell: change },
          {
            title: "Verdict",
            kind: "figure",
            cell: ({ passed }) => (
              <Badge tone={passed ? "good" : "bad"}>{passed ? "Passed" : "Failed"}</Badge>
            ),
          },
        ]}
      />
    </Card>
  );
}

function SlowerLayers({ check, source }: { check: Schema["Check"]; source: Schema["Source"] }) {
  if (check.layers.length === 0) return null;
  const title = `Slower layers at level ${check.level ?? 0}`;
  return (
    <Card title={title} about={`${SOURCES[source].count}, the worst first`}>
      <Table
        tall
        label={title}
        rows={check.layers}
        columns={[
          { title: "Layer", cell: (layer) => layer.name },
          {
            title: "Baseline",
            kind: "figure",
            minor: true,
            cell: (layer) => count(layer.baseline),
          },
          { title: "Candidate", kind: "figure", cell: (layer) => count(layer.candidate) },
          { title: "Change", kind: "figure", cell: (l) => growth(l.baseline, l.candidate) },
        ]}
      />
    </Card>
  );
}
