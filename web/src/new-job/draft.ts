/** A job as it is typed, and the request that it stands for. */

import type { Schema } from "../api/client";

type Request = Schema["JobRequest"];

/** Text that is left empty leaves its field to the service's default. */
export interface Draft {
  dataset: string;
  name: string;
  sizing: "network" | "budget";
  arch: Schema["Arch"] | "";
  method: Schema["Method"];
  width: string;
  sparsities: string;
  width_fractions: string;
  "budget.board": string;
  "budget.latency_ms": string;
  "budget.flash_bytes": string;
  "budget.ram_bytes": string;
  boards: string[];
  epochs: string;
  seed: string;
  batch_size: string;
  learning_rate: string;
  priority: string;
  block: string;
  input_size: string;
  resize: Schema["Resize"] | "";
  recipe: Schema["Recipe"] | "";
  quantisation: Schema["Quantisation"] | "";
  allocation: Schema["Allocation"] | "";
  flip: boolean;
  classes: string[];
  init_from: string;
  /** What a copied job had that the form has no field for. */
  carried: Partial<Request>;
}

export type TextKey = {
  [Key in keyof Draft]: string extends Draft[Key] ? Key : never;
}[keyof Draft];

export const isPruned = (method: Schema["Method"]) => method !== "dense" && method !== "slimmable";

export function draftOf(request: Request): Draft {
  const text = (value?: number | null) => String(value ?? "");
  const kib = (size?: number | null) => text(size && size / 1024);
  const { budget } = request;
  return {
    dataset: request.dataset,
    name: request.name ?? "",
    sizing: budget ? "budget" : "network",
    arch: request.arch ?? "",
    method: request.method ?? "nested",
    width: text(request.width),
    sparsities: request.sparsities?.join(", ") ?? "",
    width_fractions: request.width_fractions?.join(", ") ?? "",
    "budget.board": budget?.board ?? "",
    "budget.latency_ms": budget?.latency_ms.join(", ") ?? "",
    "budget.flash_bytes": kib(budget?.flash_bytes),
    "budget.ram_bytes": kib(budget?.ram_bytes),
    boards: request.boards ?? ["emulated"],
    epochs: text(request.epochs),
    seed: text(request.seed),
    batch_size: text(request.batch_size),
    learning_rate: text(request.learning_rate),
    priority: text(request.priority),
    block: request.block?.join(" × ") ?? "",
    input_size: request.input_size?.join(" × ") ?? "",
    resize: request.resize ?? "",
    recipe: request.recipe ?? "",
    quantisation: request.quantisation ?? "",
    allocation: request.allocation ?? "",
    flip: request.augment?.flip ?? true,
    classes: request.classes ?? [],
    init_from: request.init_from ?? "",
    carried: request,
  };
}

/** Reads numbers out of a draft, and notes the fields that hold something else. */
class Reader {
  readonly errors: Schema["FieldError"][] = [];

  constructor(private readonly draft: Draft) {}

  private read(field: TextKey, wanted: string, valid: (numbers: number[]) => boolean) {
    const words = this.draft[field].replace(/\s+%/g, "%").match(/[^\s,;x×]+/g);
    if (!words) return undefined;
    const numbers = words.map((word) => Number(word.replace(/%$/, "e-2")));
    if (numbers.every(Number.isFinite) && valid(numbers)) return numbers;
    this.errors.push({ field, message: `must be ${wanted}` });
    return undefined;
  }

  list(field: TextKey) {
    return this.read(field, "numbers, with commas between them", () => true);
  }

  number(field: TextKey) {
    return this.read(field, "a number, such as 0.5", (numbers) => numbers.length === 1)?.[0];
  }

  whole(field: TextKey, least = 0) {
    const valid = ([first = 0, ...rest]: number[]) =>
      Number.isSafeInteger(first) && first >= least && rest.length === 0;
    return this.read(field, "a whole number, in digits alone", valid)?.[0];
  }

  kib(field: TextKey) {
    const valid = ([first = 0, ...rest]: number[]) => first > 0 && rest.length === 0;
    const size = this.read(field, "a number of KiB, such as 1500", valid)?.[0];
    return size && Math.round(size * 1024);
  }

  /** One number stands for a square. */
  pair(field: TextKey) {
    const valid = (sides: number[]) =>
      sides.length <= 2 && sides.every((side) => Number.isInteger(side) && side > 0);
    const sides = this.read(field, "two whole numbers, such as 32 × 32", valid);
    return sides?.length === 1 ? [...sides, ...sides] : sides;
  }
}

const given = <T extends string>(text: T | "") => (text === "" ? undefined : text);

function sizingOf(draft: Draft, read: Reader): Partial<Request> {
  if (draft.sizing === "network") {
    const pruned = isPruned(draft.method);
    return {
      method: draft.method,
      width: read.number("width"),
      sparsities: pruned ? read.list("sparsities") : undefined,
      width_fractions: draft.method === "slimmable" ? read.list("width_fractions") : undefined,
      allocation: pruned ? given(draft.allocation) : undefined,
    };
  }
  const budget = {
    board: draft.boards.find((board) => board === draft["budget.board"]),
    latency_ms: read.list("budget.latency_ms") ?? [],
    flash_bytes: read.kib("budget.flash_bytes"),
    ram_bytes: read.kib("budget.ram_bytes"),
  };
  return { budget, allocation: given(draft.allocation) };
}

/** The request, which is worth sending only if there are no errors. */
export function requestOf(draft: Draft): { request: Request; errors: Schema["FieldError"][] } {
  const read = new Reader(draft);
  const request: Request = {
    dataset: draft.dataset,
    name: given(draft.name.trim()),
    arch: given(draft.arch),
    ...sizingOf(draft, read),
    boards: draft.boards,
    epochs: read.whole("epochs"),
    seed: read.whole("seed"),
    batch_size: read.whole("batch_size"),
    learning_rate: read.number("learning_rate"),
    priority: read.whole("priority", -Infinity),
    block: read.pair("block"),
    input_size: read.pair("input_size"),
    resize: given(draft.resize),
    recipe: given(draft.recipe),
    quantisation: given(draft.quantisation),
    augment: { ...draft.carried.augment, flip: draft.flip },
    prune: draft.carried.prune,
    classes: draft.classes.length > 0 ? draft.classes : undefined,
    init_from: given(draft.init_from),
  };
  if (request.budget && draft["budget.latency_ms"].trim() === "") {
    read.errors.push({ field: "budget.latency_ms", message: "give a time for each level" });
  }
  return { request, errors: read.errors };
}
