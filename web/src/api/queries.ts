/** What the views read. Whatever can change by itself is asked for again while it is shown. */

import { keepPreviousData, QueryCache, QueryClient, useQuery } from "@tanstack/preact-query";

import { answer, api, Refusal, type Schema } from "./client";
import { onConnectionChange } from "./connection";
import type { paths } from "./schema";

/** Milliseconds between looks: at work under way, and at all else. */
export const BRISK = 1000;
export const CALM = 4000;

/** The most that the service puts in a page. */
const FULL_PAGE = 1000;

export type QueryOf<Path extends keyof paths> = paths[Path] extends {
  get: { parameters: { query?: infer Query } };
}
  ? NonNullable<Query>
  : never;

export const queries: QueryClient = new QueryClient({
  // The browser's idea of being offline says nothing about a service on the same machine.
  defaultOptions: {
    queries: { networkMode: "always", retry: false },
    mutations: { networkMode: "always" },
  },
  queryCache: new QueryCache({
    onError(error) {
      const signedOut = error instanceof Refusal && error.problem.status === 401;
      if (signedOut) void queries.invalidateQueries({ queryKey: ["session"] });
    },
  }),
});

export const refresh = () => void queries.invalidateQueries();

onConnectionChange((connected) => {
  if (connected) refresh();
});

interface Page<T> {
  items: T[];
  next_offset?: number | null;
}

export async function allPages<T>(
  page: (query: { offset: number; limit: number }) => Parameters<typeof answer<Page<T>>>[0],
  from = 0,
): Promise<T[]> {
  const all: T[] = [];
  for (let offset: number | null | undefined = from; offset != null;) {
    const next: Page<T> = await answer(page({ offset, limit: FULL_PAGE }));
    all.push(...next.items);
    offset = next.next_offset;
  }
  return all;
}

export const byId = (id: string) => ({ params: { path: { id } } });

/** Every view asks for this, so it is also how a lost connection is noticed, and a found one. */
export const useSession = () =>
  useQuery({
    queryKey: ["session"],
    queryFn: () => answer(api.GET("/api/v1/session", { signal: AbortSignal.timeout(10_000) })),
    refetchInterval: (query) => (query.state.error ? BRISK : CALM),
    staleTime: CALM,
  });

export const useCanSubmit = () => useSession().data?.roles.includes("submit") ?? false;

export const useDatasets = () =>
  useQuery({
    queryKey: ["datasets"],
    queryFn: () => allPages((query) => api.GET("/api/v1/datasets", { params: { query } })),
    refetchInterval: CALM,
  });

export const useDataset = (id: string) =>
  useQuery({
    queryKey: ["dataset", id],
    queryFn: () => answer(api.GET("/api/v1/datasets/{id}", byId(id))),
  });

export const useBoards = () =>
  useQuery({
    queryKey: ["boards"],
    queryFn: () => allPages((query) => api.GET("/api/v1/boards", { params: { query } })),
    refetchInterval: CALM,
  });

export const isFinal = ({ state }: Schema["Job"]) =>
  state === "succeeded" || state === "failed" || state === "cancelled";

export const useJobs = (query: QueryOf<"/api/v1/jobs">) =>
  useQuery({
    queryKey: ["jobs", query],
    queryFn: () => answer(api.GET("/api/v1/jobs", { params: { query } })),
    refetchInterval: ({ state }) => (state.data?.items.every(isFinal) ? CALM : BRISK),
    placeholderData: keepPreviousData,
  });

export const useJob = (id: string) =>
  useQuery({
    queryKey: ["job", id],
    queryFn: () => answer(api.GET("/api/v1/jobs/{id}", byId(id))),
    refetchInterval: ({ state }) => (state.data && (isFinal(state.data) ? CALM : BRISK)) ?? false,
  });

export const useStudies = () =>
  useQuery({
    queryKey: ["studies"],
    queryFn: () => allPages((query) => api.GET("/api/v1/studies", { params: { query } })),
    refetchInterval: CALM,
  });
