import { useQuery } from "@tanstack/preact-query";
import { useEffect, useLayoutEffect, useRef } from "preact/hooks";

import { api, type Schema } from "../api/client";
import { allPages, BRISK, isFinal, queries } from "../api/queries";
import { timeOfDay } from "../format";
import { Card } from "../ui/layout";

export function Log({ job }: { job: Schema["Job"] }) {
  const { id, state } = job;
  const { data: lines = [], refetch } = useQuery({
    queryKey: ["log", id],
    async queryFn({ queryKey }) {
      const known = queries.getQueryData<Schema["LogLine"][]>(queryKey) ?? [];
      const added = await allPages(
        (query) => api.GET("/api/v1/jobs/{id}/log", { params: { path: { id }, query } }),
        known.length,
      );
      return [...known, ...added];
    },
    refetchInterval: isFinal(job) ? false : 2 * BRISK,
  });
  useEffect(() => void refetch(), [refetch, state]);

  const box = useRef<HTMLPreElement>(null);
  const following = useRef(true);
  useLayoutEffect(() => {
    if (following.current) box.current?.scrollTo(0, box.current.scrollHeight);
  }, [lines.length]);
  return (
    <Card title="Log">
      <pre
        class="log"
        ref={box}
        tabindex={0}
        onScroll={({ currentTarget: { scrollTop, clientHeight, scrollHeight } }) => {
          following.current = scrollTop + clientHeight > scrollHeight - 20;
        }}
      >
        {lines.length === 0 && <span class="muted">Nothing yet.</span>}
        {lines.map(({ at, message }, index) => (
          <div key={index}>
            <time dateTime={at}>{timeOfDay(at)}</time> {message}
          </div>
        ))}
      </pre>
    </Card>
  );
}
