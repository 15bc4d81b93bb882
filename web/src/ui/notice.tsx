import type { UseQueryResult } from "@tanstack/preact-query";
import type { ComponentChildren } from "preact";

import { Refusal } from "../api/client";
import { capitalised } from "../format";

export type Tone = "good" | "warn" | "bad" | "busy" | "muted";

export function Badge({ tone, children }: { tone: Tone; children: ComponentChildren }) {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Notice(props: { tone: Tone; title?: string; children: ComponentChildren }) {
  return (
    <div class={`notice ${props.tone}`} role={props.tone === "bad" ? "alert" : undefined}>
      {props.title && <strong>{props.title}</strong>}
      {props.children}
    </div>
  );
}

/** A message of the service's as a sentence, with what it quotes in backticks set as code. */
export function Message({ text }: { text: string }) {
  // A first word with a digit or a sign in it is a name, whose case must stay.
  const started = /^[a-z]+ /.test(text) ? capitalised(text) : text;
  const parts = (/[.?!]$/.test(started) ? started : `${started}.`).split(/`([^`]+)`/);
  return <>{parts.map((part, at) => (at % 2 ? <code key={at}>{part}</code> : part))}</>;
}

/** A cause, and any way out that follows it on a `help:` line. */
export function Explanation({ text }: { text: string }) {
  return (
    <>
      {text.split(/\n(?:help: )?/).map(
        (line, at) =>
          line && (
            <p key={at}>
              <Message text={line} />
            </p>
          ),
      )}
    </>
  );
}

export function Failure({ error, title }: { error: Error | null; title?: string }) {
  if (!error) return null;
  const { file, help } = error instanceof Refusal ? error.problem : {};
  return (
    <Notice tone="bad" title={title}>
      {file && !error.message.includes(file) && <code>{file}</code>}
      <Explanation text={`${error.message}\n${help ?? ""}`} />
    </Notice>
  );
}

/** Shows what a query found. While the connection is down, the last answer stays up. */
export function Loaded<T>(props: {
  query: UseQueryResult<T>;
  children: (data: T) => ComponentChildren;
}) {
  const { data, error } = props.query;
  const refused = error instanceof Refusal && error.problem.status < 500;
  if (data !== undefined && !refused) return <>{props.children(data)}</>;
  return error ? <Failure error={error} /> : <p class="loading">Loading…</p>;
}
