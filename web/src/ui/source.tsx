import type { Schema } from "../api/client";
import { SOURCES } from "../words";
import { Badge } from "./notice";

/** Stands beside every figure that came from a board. */
export function SourceBadge({ source }: { source: Schema["Source"] }) {
  return <Badge tone={source === "hardware" ? "good" : "warn"}>{SOURCES[source].name}</Badge>;
}

export const boardChoice = ({ name, source }: Schema["BoardStatus"]) =>
  [name, `${name} (${source === "hardware" ? "hardware" : "QEMU"})`] as const;
