import { keepPreviousData, useMutation, useQuery } from "@tanstack/preact-query";
import { useEffect, useRef, useState } from "preact/hooks";
import { Link, useLocation } from "wouter-preact";

import { answer, api, Refusal, type Schema } from "../api/client";
import { useCanSubmit, useDatasets, useJob } from "../api/queries";
import { useAddress } from "../ui/address";
import { Card, Empty, Page } from "../ui/layout";
import { Failure, Loaded, Message, Notice } from "../ui/notice";
import { type Draft, draftOf, requestOf } from "./draft";
import { Estimate } from "./estimate";
import { Form, hasField } from "./form";

/** How long typing must pause before the job is estimated afresh, in milliseconds. */
const PAUSE = 350;

export function NewJobPage() {
  const address = useAddress();
  const datasets = useDatasets();
  const from = address.get("from");
  if (!useCanSubmit()) return <Page title="New job" about="Your token may not submit jobs." />;
  return (
    <Page title="New job" about="The defaults make a good first model. Empty fields keep them.">
      <Loaded query={datasets}>
        {(all) => {
          const dataset = all.find(({ id }) => id === address.get("dataset")) ?? all[0];
          if (!dataset) return <NoDataset />;
          if (from) return <CopiedJob id={from} datasets={all} />;
          return <NewJob start={{ dataset: dataset.id }} datasets={all} />;
        }}
      </Loaded>
    </Page>
  );
}

function NoDataset() {
  return (
    <div class="card">
      <Empty
        title="A job needs a dataset"
        about="Upload an archive of labelled images first."
        actions={
          <Link class="button primary" href="/datasets">
            Upload a dataset
          </Link>
        }
      />
    </div>
  );
}

function CopiedJob({ id, datasets }: { id: string; datasets: Schema["Dataset"][] }) {
  return (
    <Loaded query={useJob(id)}>
      {(job) => (
        <NewJob start={{ ...job.request, dataset: job.spec.dataset }} datasets={datasets} />
      )}
    </Loaded>
  );
}

const fieldErrors = (error: Error | null) =>
  (error instanceof Refusal ? error.problem.errors : undefined) ?? [];

function useEstimate(draft: Draft) {
  const [settled, settle] = useState(draft);
  useEffect(() => {
    const timer = setTimeout(() => settle(draft), PAUSE);
    return () => clearTimeout(timer);
  }, [draft]);
  const { request, errors } = requestOf(settled);
  const { data, error, isPlaceholderData } = useQuery({
    queryKey: ["estimate", request],
    queryFn: () => answer(api.POST("/api/v1/jobs/estimate", { body: request })),
    enabled: errors.length === 0,
    placeholderData: keepPreviousData,
    staleTime: Infinity,
  });
  const readable = errors.length === 0;
  return {
    estimate: readable ? data : undefined,
    stale: isPlaceholderData || settled !== draft,
    errors: readable ? (data?.errors ?? fieldErrors(error)) : errors,
    failure: readable ? error : null,
  };
}

function NewJob(props: { start: Schema["JobRequest"]; datasets: Schema["Dataset"][] }) {
  const [, navigate] = useLocation();
  const form = useRef<HTMLFormElement>(null);
  const [draft, setDraft] = useState(() => draftOf(props.start));
  const { estimate, stale, ...found } = useEstimate(draft);
  const submit = useMutation({
    mutationFn: (body: Schema["JobRequest"]) => answer(api.POST("/api/v1/jobs", { body })),
    onSuccess: (job) => navigate(`/jobs/${job.id}`),
  });
  const errors = submit.error ? fieldErrors(submit.error) : found.errors;
  const unplaced = errors.filter((error) => !hasField(draft, error.field));
  return (
    <form
      ref={form}
      class="with-side"
      style={{ "--side": "25rem" }}
      onSubmit={(event) => {
        event.preventDefault();
        const { request, errors: unreadable } = requestOf(draft);
        if (unreadable.length === 0 && (stale || errors.length === 0)) submit.mutate(request);
        else form.current?.querySelector<HTMLElement>("[aria-invalid=true]")?.focus();
      }}
    >
      <Form
        draft={draft}
        datasets={props.datasets}
        defaults={estimate?.spec}
        errors={errors}
        onChange={(change) => {
          submit.reset();
          setDraft((old) => ({ ...old, ...change }));
        }}
      />
      <div class="sticky">
        <Card title="What it will cost" about="Known before any training">
          {estimate && <Estimate estimate={estimate} datasets={props.datasets} stale={stale} />}
          {!estimate && errors.length > unplaced.length && (
            <p class="muted">Mend the marked fields to see the figures.</p>
          )}
          {unplaced.map(({ field, message, help }) => (
            <Notice key={field} tone="bad" title={`Check the ${field}`}>
              <p>
                <Message text={message} /> {help && <Message text={help} />}
              </p>
            </Notice>
          ))}
          {errors.length === 0 && <Failure error={submit.error ?? found.failure} />}
          <button class="primary" disabled={submit.isPending}>
            Start training
          </button>
        </Card>
      </div>
    </form>
  );
}
