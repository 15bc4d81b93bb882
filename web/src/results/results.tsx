import { keepPreviousData, useQuery } from "@tanstack/preact-query";

import { answer, api, type Schema } from "../api/client";
import { allPages, byId, CALM, isFinal } from "../api/queries";
import { useAddress } from "../ui/address";
import { Segments } from "../ui/fields";
import { Loaded } from "../ui/notice";
import { levelName } from "../words";
import { Cascade } from "./cascade";
import { Classes } from "./classes";
import { Downloads } from "./downloads";
import { LayerCosts } from "./layer-costs";
import { Levels } from "./levels";
import { Masks } from "./masks";
import { Memory } from "./memory";
import { Trial } from "./trial";

/** All that is shown of a job once it has a model. */
export function Results({ job }: { job: Schema["Job"] }) {
  const results = useQuery({
    queryKey: ["results", job.id, job.state],
    queryFn: () => answer(api.GET("/api/v1/jobs/{id}/results", byId(job.id))),
    refetchInterval: isFinal(job) ? false : CALM,
    placeholderData: keepPreviousData,
  });
  return <Loaded query={results}>{(results) => <Model job={job} results={results} />}</Loaded>;
}

function Model({ job, results }: { job: Schema["Job"]; results: Schema["Results"] }) {
  const { model, levels, boards, cascade } = results;
  const address = useAddress();
  const level = levels[address.whole("level") ?? 0] ?? levels[0];
  const board = boards.find(({ board }) => board === address.get("board")) ?? boards[0];
  const { data: layers } = useQuery({
    queryKey: ["layers", model.id],
    queryFn: () =>
      allPages((query) =>
        api.GET("/api/v1/models/{id}/layers", { params: { path: { id: model.id }, query } }),
      ),
    staleTime: Infinity,
  });
  if (!level) return null;
  return (
    <>
      <div class="with-side">
        <div class="stack">
          <Levels job={job} results={results} board={board} />
          <Memory job={job} model={model} measured={board} />
        </div>
        <Downloads model={model} levels={levels} />
      </div>
      {cascade && <Cascade job={job} cascade={cascade} levels={levels} board={board} />}
      <Trial job={job} model={model} levels={levels} />
      {levels.length > 1 && (
        <div class="row">
          <h2>Look closer at</h2>
          <Segments
            label="Level"
            value={String(level.level)}
            choices={levels.map((each) => [String(each.level), levelName(each)])}
            onChange={(level) => address.set({ level })}
          />
        </div>
      )}
      <div class="halves">
        <Classes classes={model.classes} level={level} />
        {layers && <LayerCosts layers={layers} level={level} board={board?.board} />}
      </div>
      {layers && <Masks model={model.id} layers={layers} levels={levels} />}
    </>
  );
}
