import { keepPreviousData, useQuery } from "@tanstack/preact-query";
import { Link } from "wouter-preact";

import { answer, api, type Schema } from "../api/client";
import { allPages, BRISK, CALM, useBoards } from "../api/queries";
import { useAddress } from "../ui/address";
import { type Choice, SelectField } from "../ui/fields";
import { Card, Empty, Page } from "../ui/layout";
import { Loaded } from "../ui/notice";
import { boardChoice, SourceBadge } from "../ui/source";
import { Pager, Table } from "../ui/table";
import { Ago } from "../ui/time";
import { Trend } from "./trend";
import { change, checkName, isRunning, RunBadge, runName, worstChecks } from "./verdict";

export function RegressionsPage() {
  const address = useAddress();
  const paging = address.paging(50);
  const [board, baseline] = [address.get("board"), address.get("baseline")];
  const query = { board, baseline, offset: paging.offset, limit: paging.limit };
  const runs = useQuery({
    queryKey: ["regressions", query],
    queryFn: () => answer(api.GET("/api/v1/regressions", { params: { query } })),
    refetchInterval: ({ state }) => (state.data?.items.some(isRunning) ? BRISK : CALM),
    placeholderData: keepPreviousData,
  });
  const { data: baselines = [] } = useQuery({
    queryKey: ["baselines"],
    queryFn: () => allPages((query) => api.GET("/api/v1/baselines", { params: { query } })),
    refetchInterval: CALM,
  });
  const names = [...new Set(baselines.map(({ name }) => name))];
  const boards = useBoards().data ?? [];
  return (
    <Page title="Regressions" about="Models and firmware, measured against a baseline on a board.">
      <div class="filters">
        <SelectField
          label="Board"
          value={board ?? ""}
          choices={[["", "All"], ...boards.map(boardChoice)]}
          onChange={(board) => address.filter({ board })}
        />
        <SelectField
          label="Baseline"
          value={baseline ?? ""}
          choices={[["", "All"], ...names.map((name): Choice => [name, name])]}
          onChange={(baseline) => address.filter({ baseline })}
        />
      </div>
      <Loaded query={runs}>
        {({ items, total }) => (
          <>
            {total === 0 && <NoRuns filtered={Boolean(board ?? baseline)} />}
            {histories(items).map(([key, runs]) => (
              <History key={key} runs={runs} baselines={baselines} />
            ))}
            <Pager paging={paging} total={total} />
          </>
        )}
      </Loaded>
    </Page>
  );
}

function NoRuns({ filtered }: { filtered: boolean }) {
  return (
    <div class="card">
      <Empty
        title={filtered ? "No run matches" : "No regression runs yet"}
        about="Run this in CI to fail a change that makes a model slower, larger or less accurate."
        actions={<pre>nestling check --server {location.origin} --model ID --baseline ID</pre>}
      />
    </div>
  );
}

/** Runs belong together if they share a board and a baseline. */
function histories(runs: Schema["Regression"][]) {
  const grouped = new Map<string, Schema["Regression"][]>();
  for (const run of runs) {
    const key = JSON.stringify([run.board, run.baseline_name ?? run.baseline]);
    grouped.set(key, [...(grouped.get(key) ?? []), run]);
  }
  return [...grouped];
}

function History(props: { runs: Schema["Regression"][]; baselines: Schema["Baseline"][] }) {
  const { runs, baselines } = props;
  if (!runs[0]) return null;
  const { board, source, baseline, baseline_name: name } = runs[0];
  const now = baselines.find((each) => each.name === name && each.board === board)?.subject;
  const { job, name: jobName } = now ?? baseline;
  const title = `Against ${name ?? baseline.name}, on ${board}`;
  return (
    <Card
      title={title}
      about={
        <>
          The baseline is the model of <Link href={`/jobs/${job}`}>{jobName}</Link>
        </>
      }
      actions={<SourceBadge source={source} />}
    >
      <Trend runs={runs} source={source} />
      <Table
        label={title}
        rows={runs}
        rowKey={(run) => run.id}
        columns={[
          {
            title: "Run",
            kind: "wraps",
            cell: (run) => <Link href={`/regressions/${run.id}`}>{runName(run)}</Link>,
          },
          { title: "Verdict", cell: (run) => <RunBadge state={run.state} /> },
          { title: "What got worse", kind: "wraps", cell: (run) => <Worse run={run} /> },
          {
            title: "When",
            kind: "figure",
            minor: true,
            cell: (run) => <Ago time={run.created_at} />,
          },
        ]}
      />
    </Card>
  );
}

function Worse({ run }: { run: Schema["Regression"] }) {
  if (run.state === "passed") {
    return <span class="muted">Nothing{run.promoted && ". It became the baseline."}</span>;
  }
  if (run.state !== "regressed") return <span class="muted">{run.error?.split("\n")[0]}</span>;
  return (
    <>
      {worstChecks(run.checks).map((check) => (
        <div key={check.aspect}>
          {checkName(check)} <strong class="bad">{change(check)}</strong>{" "}
          {check.layers[0] && <span class="muted">most in {check.layers[0].name}</span>}
        </div>
      ))}
    </>
  );
}
