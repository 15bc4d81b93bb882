import { keepPreviousData, useQuery } from "@tanstack/preact-query";
import { useMemo, useState } from "preact/hooks";

import { answer, api, routeUrl, type Schema } from "../api/client";
import { allPages, CALM, useBoards, useDatasets, useStudies } from "../api/queries";
import { NewJobButton } from "../jobs/job-table";
import { useAddress } from "../ui/address";
import { type Choice, SelectField, TextField } from "../ui/fields";
import { Empty, Page } from "../ui/layout";
import { Loaded } from "../ui/notice";
import { boardChoice } from "../ui/source";
import { choicesOf, classSet, keysOf, METHODS, RAM } from "../words";
import { sceneOf } from "./points";
import { TradeOff } from "./trade-off";

export function ParetoPage() {
  const datasets = useDatasets();
  const measured = useQuery({
    queryKey: ["pareto-choices"],
    queryFn: () => allPages((query) => api.GET("/api/v1/pareto/choices", { params: { query } })),
    refetchInterval: CALM,
  });
  return (
    <Page title="Pareto front">
      <Loaded query={datasets}>
        {(all) => (
          <Loaded query={measured}>
            {(pairs) =>
              pairs[0] ? (
                <Explorer datasets={all} pairs={pairs} newest={pairs[0]} />
              ) : (
                <NothingToPlot />
              )
            }
          </Loaded>
        )}
      </Loaded>
    </Page>
  );
}

function NothingToPlot({ dataset, filtered }: { dataset?: string; filtered?: boolean }) {
  return (
    <div class="card">
      <Empty
        title="Nothing to plot yet"
        about={
          filtered
            ? "No measured model matches these filters."
            : "Each job that is measured on this board adds its levels here, to be compared with the rest."
        }
        actions={<NewJobButton dataset={dataset} />}
      />
    </div>
  );
}

function positive(text: string | undefined): number | undefined {
  const value = Number(text);
  return value > 0 && value < 1e9 ? value : undefined;
}

type Change = (values: Record<string, string | number | null>) => void;

function LimitField({ label, name, onChange }: { label: string; name: string; onChange: Change }) {
  const text = useAddress().get(name) ?? "";
  // On the way to 0.5, one types 0.
  const readable = positive(text) !== undefined || /^0*\.?0*$/.test(text);
  return (
    <div class="limit">
      <TextField
        label={label}
        placeholder="None"
        input={{ inputMode: "decimal" }}
        value={text}
        error={readable ? undefined : { field: name, message: "give a number, such as 12.5" }}
        onChange={(value) => onChange({ [name]: value })}
      />
    </div>
  );
}

interface Props {
  datasets: Schema["Dataset"][];
  /** The datasets and boards that have measurements, the most recent first. */
  pairs: Schema["ParetoChoice"][];
  newest: Schema["ParetoChoice"];
}

function Explorer({ datasets, pairs, newest }: Props) {
  const address = useAddress();
  // A job that ends elsewhere must not take the plot away from whoever is reading it.
  const [usual] = useState(newest);
  const boardOf = (dataset: string, wanted: string) => {
    const boards = pairs.filter((pair) => pair.dataset === dataset).map((pair) => pair.board);
    return boards.includes(wanted) ? wanted : (boards[0] ?? wanted);
  };
  const kib = (name: string) => {
    const size = positive(address.get(name));
    return size && Math.round(size * 1024);
  };
  const dataset = address.get("dataset") ?? usual.dataset;
  const query = {
    dataset,
    board: address.get("board") ?? boardOf(dataset, usual.board),
    method: address.oneOf("method", keysOf(METHODS)),
    study: address.get("study"),
    flash_bytes: kib("flash"),
    ram_bytes: kib("ram"),
  };
  const pareto = useQuery({
    queryKey: ["pareto", query],
    queryFn: () =>
      answer(api.GET("/api/v1/pareto", { params: { query } })) as Promise<Schema["Pareto"]>,
    refetchInterval: 2 * CALM,
    placeholderData: keepPreviousData,
  });
  const boards = useBoards().data ?? [];
  const studies = (useStudies().data ?? []).filter((study) => study.dataset === dataset);

  const { data } = pareto;
  const classSets = useMemo(() => [...new Set(data?.points.map(classSet))].sort(), [data]);
  const classes = address.oneOf("classes", classSets) ?? classSets[0] ?? "";
  const scene = useMemo(() => data && sceneOf(data, classes), [data, classes]);

  // The address then names what is shown, so that a colleague who opens it sees the same.
  const set: Change = (values) => address.set({ dataset, board: query.board, ...values });
  return (
    <>
      <div class="filters">
        <SelectField
          label="Dataset"
          value={query.dataset}
          choices={datasets.map(({ id, name }) => [id, name])}
          onChange={(dataset) =>
            set({ dataset, board: boardOf(dataset, query.board), study: null, classes: null })
          }
        />
        <SelectField
          label="Board"
          value={query.board}
          choices={boards.map(boardChoice)}
          onChange={(board) => set({ board })}
        />
        <SelectField
          label="Method"
          value={query.method ?? ""}
          choices={[["", "All"], ...choicesOf(METHODS)]}
          onChange={(method) => set({ method })}
        />
        {studies.length > 0 && (
          <SelectField
            label="Study"
            value={query.study ?? ""}
            choices={[["", "All jobs"], ...studies.map(({ id, name }): Choice => [id, name])]}
            onChange={(study) => set({ study })}
          />
        )}
        {classSets.some(Boolean) && (
          <SelectField
            label="Classes"
            value={classes}
            choices={classSets.map((kept) => [kept, kept || "All"])}
            onChange={(classes) => set({ classes })}
          />
        )}
        <LimitField label="Budget, ms" name="budget" onChange={set} />
        <LimitField label="Flash limit, KiB" name="flash" onChange={set} />
        <LimitField label={`${RAM.arena} limit, KiB`} name="ram" onChange={set} />
      </div>
      <Loaded query={pareto}>
        {({ dataset }) =>
          scene?.levels.length ? (
            <TradeOff
              scene={scene}
              dataset={datasets.find(({ id }) => id === dataset)?.name ?? dataset}
              budget={positive(address.get("budget"))}
              csv={routeUrl("/api/v1/pareto", { ...query, format: "csv" })}
              onChange={set}
            />
          ) : (
            <NothingToPlot dataset={dataset} filtered={Boolean(query.method ?? query.study)} />
          )
        }
      </Loaded>
    </>
  );
}
