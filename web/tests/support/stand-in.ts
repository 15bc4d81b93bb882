/** A worker and an agent that report the figures that a test gives them, through the real queue. */

import { createHash, randomUUID } from "node:crypto";

import { answer, type Schema } from "../../src/api/client";
import { rawBody } from "../../src/api/upload";
import type { Service } from "./service";

export const TINY_JOB = { width: 0.1, epochs: 1 };

/** As many as a worker reports. */
const CASCADE_THRESHOLDS = [0.05, 0.1, 0.2, 0.5];

/** A level's quality, and its count of cycles or instructions. */
export type Figures = [quality: number, count: number][];

/** Both boards run at 216 MHz, and the emulator's estimate is one cycle an instruction. */
export const ms = (time: number) => time * 216_000;

/** The higher its threshold, the more images go on from the cheapest level to the costliest. */
function cascadeOf(figures: Figures): Schema["Cascade"] {
  const [best = 0, cheapest = 0] = [figures[0]?.[0], figures.at(-1)?.[0]];
  const points = CASCADE_THRESHOLDS.map((threshold) => ({
    threshold,
    quality: cheapest + threshold * (best - cheapest),
    shares: [threshold, 0, 1 - threshold],
  }));
  return { threshold: 0.2, points };
}

export class StandIn {
  private readonly ids = new Map<string, string>();
  private readonly hash: string;

  /** Every job that it finishes gets `model`, a real file with three levels. */
  constructor(
    private readonly service: Service,
    private readonly model: ModelFile,
  ) {
    this.hash = createHash("sha256").update(model.file).digest("hex");
  }

  async claim(skill: Schema["Skill"]): Promise<Schema["Task"]> {
    const worker = this.ids.get(JSON.stringify(skill)) ?? randomUUID();
    this.ids.set(JSON.stringify(skill), worker);
    const body = { worker, name: "stand-in", skill, lease: randomUUID(), wait_seconds: 5 };
    const { data: task, error } = await this.service.api.POST("/api/v1/tasks/claim", { body });
    if (!task) throw new Error("no task could be claimed", { cause: error });
    return task;
  }

  async report({ id, lease }: Schema["Task"], renewal: Omit<Schema["Renewal"], "lease">) {
    const request = { params: { path: { id } }, body: { lease, ...renewal } };
    await answer(this.service.api.POST("/api/v1/tasks/{id}/renew", request));
  }

  async finish({ id, lease }: Schema["Task"], outcome: Schema["Outcome"]) {
    const request = { params: { path: { id } }, body: { lease, outcome } };
    await answer(this.service.api.POST("/api/v1/tasks/{id}/finish", request));
  }

  async run(request: Schema["JobRequest"], figures: Figures): Promise<Schema["Job"]> {
    const job = await this.service.submit({ ...TINY_JOB, ...request });
    await this.work(figures);
    return job;
  }

  /** Trains the next job in the queue, and measures it on each of its boards. */
  async work(figures: Figures) {
    const { boards } = await this.train(figures);
    for (const board of boards) await this.measure(board, figures);
  }

  async train(figures: Figures): Promise<Schema["JobSpec"]> {
    const { hash, model } = this;
    const task = await this.claim({ train: { device: "nothing" } });
    if (!("train" in task.work)) throw new Error("the task is not for a worker");
    const { spec } = task.work.train;
    const upload = { params: { path: { hash } }, ...rawBody(new Blob([model.file])) };
    await answer(this.service.api.PUT("/api/v1/artifacts/{hash}", upload));
    const levels = figures.map(([int8], at) => ({
      sparsity: spec.sparsities[at] ?? 0,
      width_fraction: spec.width_fractions?.[at] ?? 1,
      macs: 1,
      quality: { metric: "top1" as const, float: int8, int8 },
    }));
    const sizes = { model_bytes: model.file.length, ram_bytes: model.ramBytes };
    const cascade = spec.method === "nested" ? cascadeOf(figures) : undefined;
    await this.finish(task, {
      trained: { model: hash, weights: hash, samples: hash, ...sizes, levels, cascade },
    });
    return spec;
  }

  async measure(board: string, figures: Figures) {
    const task = await this.claim({ measure: { board } });
    const levels = figures.map(([, median]) => {
      const total = { median, min: median, max: median };
      return { runs: 1, total, layers: [{ name: "stem", count: total }], stack_bytes: 0 };
    });
    await this.finish(task, {
      measured: {
        board,
        source: board.startsWith("emulated") ? "emulator" : "hardware",
        device: { description: "stand-in", instruction_cache: true, data_cache: true },
        firmware: { sha256: this.hash, flash_bytes: 0, ram_bytes: 0 },
        model_sha256: this.hash,
        flash_bytes: this.model.file.length,
        peak_ram_bytes: this.model.ramBytes,
        levels,
      },
    });
  }
}

export interface ModelFile {
  file: Uint8Array<ArrayBuffer>;
  ramBytes: number;
}
