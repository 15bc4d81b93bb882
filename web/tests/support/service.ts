/** The real service, run from the binary that `NESTLING_BIN` names. */

import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

import createClient, { type Client } from "openapi-fetch";

import { answer, type Schema } from "../../src/api/client";
import type { paths } from "../../src/api/schema";
import { rawBody } from "../../src/api/upload";

const BINARY = resolve(process.env.NESTLING_BIN ?? "../target/release/nestling");

/** The caller's own settings stay out, but for a folder to serve the dashboard from. */
const ENVIRONMENT = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^NESTLING_(?!DASHBOARD$)/.test(name)),
  ),
  NESTLING_DEVICE: "cpu",
};

export class Service {
  readonly data = mkdtempSync(join(tmpdir(), "nestling-dashboard-"));
  /** Chosen by the system at the first start, and kept through restarts. */
  private address = "127.0.0.1:0";
  private process?: ChildProcess;

  /** `up` runs a worker and the emulated board too, and `serve` neither. */
  constructor(private readonly command: ["up" | "serve", ...string[]]) {}

  get url() {
    return `http://${this.address}`;
  }

  get api(): Client<paths> {
    return createClient<paths>({ baseUrl: this.url });
  }

  async start() {
    const options = ["--data", this.data, "--listen", this.address];
    const child = spawn(BINARY, [...this.command, ...options], { env: ENVIRONMENT });
    this.process = child;
    let said = "";
    this.address = await new Promise((resolve, reject) => {
      const listen = (chunk: Buffer) => {
        said += chunk.toString();
        const address = /127\.0\.0\.1:[1-9]\d*(?=\D)/.exec(said);
        if (address) resolve(address[0]);
      };
      child.stdout.on("data", listen);
      child.stderr.on("data", listen);
      child.on("error", (cause) => {
        reject(new Error(`cannot run ${BINARY}\nhelp: set NESTLING_BIN`, { cause }));
      });
      child.on("close", () => reject(new Error(`the service ended:\n${said}`)));
    });
    return this;
  }

  async stop() {
    const child = this.process;
    if (child?.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
    child.kill("SIGTERM");
    await once(child, "exit");
  }

  async remove() {
    await this.stop();
    rmSync(this.data, { recursive: true });
  }

  /** Runs a `nestling token` command on its data, and gives what that prints. */
  token(...words: string[]): string {
    const command = ["token", ...words, "--data", this.data];
    const options = { encoding: "utf8", stdio: "pipe", env: ENVIRONMENT } as const;
    return execFileSync(BINARY, command, options).trim();
  }

  upload(name: string, archive: Buffer) {
    const body = rawBody(new Blob([Uint8Array.from(archive)]));
    return answer(this.api.POST("/api/v1/datasets", { params: { query: { name } }, ...body }));
  }

  submit(body: Schema["JobRequest"]) {
    return answer(this.api.POST("/api/v1/jobs", { body }));
  }

  /** Submits a job, and gives its results once it has succeeded. */
  async train(request: Schema["JobRequest"]) {
    const { id } = await this.submit(request);
    // The stream of events ends with the job.
    await (await fetch(`${this.url}/api/v1/jobs/${id}/events`)).text();
    const job = await answer(this.api.GET("/api/v1/jobs/{id}", { params: { path: { id } } }));
    if (job.state !== "succeeded") throw new Error(`the job ${job.state}: ${job.error ?? ""}`);
    return this.results(id);
  }

  results(id: string) {
    return answer(this.api.GET("/api/v1/jobs/{id}/results", { params: { path: { id } } }));
  }
}
