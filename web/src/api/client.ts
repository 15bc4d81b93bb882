import createClient from "openapi-fetch";

import { reportConnection } from "./connection";
import type { components, paths } from "./schema";

export type Schema = components["schemas"];

/** The service answered, and said no. */
export class Refusal extends Error {
  constructor(readonly problem: Schema["Problem"]) {
    super(problem.detail);
  }
}

export class Unreachable extends Error {
  constructor() {
    super("the service cannot be reached");
  }
}

/** A proxy in front of the service may answer with something other than a problem. */
export function refusal(status: number, body: unknown): Refusal {
  if (typeof body === "object" && body !== null && "detail" in body) {
    return new Refusal(body as Schema["Problem"]);
  }
  return new Refusal({ status, title: "Error", detail: `the request got HTTP status ${status}` });
}

async function watchedFetch(request: Request): Promise<Response> {
  const response = await fetch(request).catch(() => undefined);
  const ours = response?.headers.get("content-type") === "application/problem+json";
  const reached = response !== undefined && (response.status < 500 || ours);
  reportConnection(reached);
  if (!reached) throw new Unreachable();
  return response;
}

export const api = createClient<paths>({ fetch: watchedFetch });

/** The body of a successful answer. Any other answer is thrown. */
export async function answer<T>(
  request: Promise<{ data?: T; error?: unknown; response: Response }>,
): Promise<T> {
  const { data, error, response } = await request;
  if (!response.ok) throw refusal(response.status, error);
  return data as T;
}

/** The address of a route that the browser fetches by itself: an image or a download. */
export function routeUrl(
  route: keyof paths,
  values: Record<string, string | number | null | undefined>,
): string {
  const query = new URLSearchParams();
  let path: string = route;
  for (const [name, value] of Object.entries(values)) {
    if (value == null) continue;
    if (path.includes(`{${name}}`)) path = path.replace(`{${name}}`, encodeURIComponent(value));
    else query.set(name, String(value));
  }
  return [path, query.toString()].filter(Boolean).join("?");
}

export const sampleUrl = (id: string, split: Schema["Split"], index: number) =>
  routeUrl("/api/v1/datasets/{id}/samples/{split}/{index}/image", { id, split, index });
