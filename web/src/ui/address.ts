/** What a view shows is kept in its address, so that it can be reloaded and shared. */

import { useSearchParams } from "wouter-preact";

import type { Paging } from "./table";

type Values = Record<string, string | number | null | undefined>;

function merged(base: URLSearchParams, values: Values): URLSearchParams {
  const query = new URLSearchParams(base);
  for (const [name, value] of Object.entries(values)) {
    if (value == null || value === "") query.delete(name);
    else query.set(name, String(value));
  }
  return query;
}

export function address(path: string, values: Values): string {
  const query = merged(new URLSearchParams(), values).toString();
  return query ? `${path}?${query}` : path;
}

export function useAddress() {
  const [query, setQuery] = useSearchParams();
  const get = (name: string) => query.get(name) ?? undefined;
  const set = (values: Values) => setQuery((old) => merged(old, values), { replace: true });
  const whole = (name: string) =>
    /^\d{1,9}$/.test(get(name) ?? "") ? Number(get(name)) : undefined;
  return {
    get,
    set,
    whole,
    /** Changes a filter, which starts its list from the top. */
    filter: (values: Values) => set({ ...values, offset: null }),
    oneOf: <T extends string>(name: string, words: readonly T[]) =>
      words.find((word) => word === get(name)),
    paging: (limit: number): Paging => ({
      limit,
      offset: whole("offset") ?? 0,
      moveTo: (offset) => set({ offset: offset > 0 ? offset : null }),
    }),
  };
}
