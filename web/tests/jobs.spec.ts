import { expect } from "@playwright/test";

import { MARKUP, photos } from "./support/archives";
import { rowsOf, test } from "./support/fixtures";
import { type Figures, TINY_JOB } from "./support/stand-in";

const FIGURES: Figures = [
  [0.8, 3000],
  [0.7, 2000],
  [0.6, 1000],
];

const changed = (level: number, figures: Figures[number]) =>
  FIGURES.map((old, at) => (at === level ? figures : old));

test("a running job shows its progress live, and can be cancelled and run again", async ({
  page,
  staged: { service, standIn },
}) => {
  const job = await service.submit({ dataset: "photos", name: "live", epochs: 10, seed: 7 });
  await page.goto(`${service.url}/jobs/${job.id}`);
  const main = page.getByRole("main");
  await expect(main).toContainText("a worker: none is online");

  await standIn.report(await standIn.claim({ train: { device: "nothing" } }), {
    progress: { phase: "training", step: 10, steps: 100, epoch: 2, epochs: 10, seconds_left: 95 },
    metrics: [{ epoch: 1, levels: [1.25, 1.5, 1.75].map((loss) => ({ loss, validation: 0.5 })) }],
    log: [MARKUP],
  });
  await expect(main).toContainText("Time left1 min 35 s");
  await expect(page.getByRole("progressbar")).toHaveAttribute("aria-valuenow", "10");
  await expect(
    page.getByRole("region", { name: "Training loss" }).getByRole("listitem"),
  ).toHaveText(["70% sparse: 1.25", "80% sparse: 1.5", "90% sparse: 1.75"]);
  await expect(page.getByRole("region", { name: "Log" })).toContainText(MARKUP);

  await page.getByRole("button", { name: "Cancel job" }).click();
  await page.getByRole("dialog").getByRole("button", { name: "Cancel job" }).click();
  await expect(page.getByRole("heading", { level: 1 })).toHaveText("liveCancelled");
  await page.getByRole("button", { name: "Run again" }).click();
  await expect(page.getByRole("heading", { level: 1 })).toHaveText("liveQueued");
  await expect(main).toContainText("Seed7");

  const message = "the loss diverged\nhelp: lower the learning rate";
  const task = await standIn.claim({ train: { device: "nothing" } });
  await standIn.finish(task, { failed: { kind: "permanent", message } });
  await expect(page.getByRole("alert")).toContainText("The loss diverged.Lower the learning rate.");
  await page.getByRole("link", { name: "Change and run" }).click();
  await expect(page.getByLabel("Epochs")).toHaveValue("10");
});

test("errors stand beside their fields", async ({ page, staged, expectedErrors }) => {
  expectedErrors.push(/status of 422/);
  await page.goto(`${staged.service.url}/jobs/new`);
  const field = (name: string) => page.getByLabel(name, { exact: true });

  await field("Sparsities").fill("0.9, 0.5");
  await expect(field("Sparsities")).toHaveAccessibleDescription(/strictly rising/);
  await page.getByRole("button", { name: "Start training" }).click();
  await expect(field("Sparsities")).toBeFocused();
  await field("Sparsities").fill("");

  await field("Epochs").fill("many");
  await expect(field("Epochs")).toHaveAccessibleDescription(/whole number/);
  await field("Epochs").fill("");

  await field("Width").fill("2");
  await expect(field("Width")).toHaveAccessibleDescription(/needs [\d,]+ KiB of flash/);
  await expect(page.getByRole("region", { name: "What it will cost" })).toContainText(
    "does not fit",
  );
});

test("a file that is no archive is refused with the cause", async ({
  page,
  start,
  expectedErrors,
}) => {
  expectedErrors.push(/status of 422/);
  const service = await start("serve");
  await page.goto(`${service.url}/datasets`);
  const file = { name: "notes.zip", mimeType: "application/zip", buffer: Buffer.from("notes") };
  await page.getByLabel("Drop an archive here").setInputFiles(file);
  await expect(page.getByRole("alert")).toContainText(/notes\.zip was not imported.*zip/);
  await expect(page.getByText("No datasets yet")).toBeVisible();
});

test("a study lists its results over the seeds", async ({ page, staged }) => {
  const { service, standIn } = staged;
  const body = { name: MARKUP, job: { dataset: "photos", ...TINY_JOB }, seeds: [1, 2] };
  await service.api.POST("/api/v1/studies", { body });
  await page.goto(`${service.url}/studies`);
  await page.getByRole("link", { name: MARKUP }).click();
  await expect(rowsOf(page, "Jobs")).toHaveText([/Queued/, /Queued/]);

  await standIn.work(FIGURES);
  await standIn.work(changed(0, [0.9, 3000]));
  await expect(rowsOf(page, "Results").first()).toContainText("85.0% ± 7.1");
  await standIn.run({ dataset: "photos", name: "no part of it" }, FIGURES);
  await page.getByRole("link", { name: "Show on the Pareto plot" }).click();
  await expect(page.locator(".models path")).toHaveCount(2);
  await page.getByLabel("Study").selectOption("All jobs");
  await expect(page.locator(".models path")).toHaveCount(3);
});

test("a study tells apart a level that two sets of sparsities share", async ({ page, staged }) => {
  const { service, standIn } = staged;
  const sets = [
    [0.7, 0.8, 0.9],
    [0.7, 0.85, 0.95],
  ];
  const body = { name: "sets", job: { dataset: "photos", ...TINY_JOB }, sparsity_sets: sets };
  const { data: study } = await service.api.POST("/api/v1/studies", { body });
  await standIn.work(FIGURES);
  await standIn.work(FIGURES);
  await page.goto(`${service.url}/studies/${study?.id ?? ""}`);
  await expect(rowsOf(page, "Results").filter({ hasText: "70% sparse" })).toHaveText([
    /of 70%, 80%, 90%/,
    /of 70%, 85%, 95%/,
  ]);
});

test("a job for some classes and no board shows its memory, and tries only those classes", async ({
  page,
  start,
}) => {
  const service = await start("up");
  await service.upload("photos", photos());
  const request = { dataset: "photos", ...TINY_JOB, classes: ["red", "green"], boards: [] };
  const { model } = await service.train(request);
  await page.goto(`${service.url}/jobs/${model.job}`);
  await expect(page.getByRole("region", { name: "Memory" })).toContainText(/RAM[\d.]+\sKiB/);
  // The class that is left out is the dataset's first, so a draw of 0 would land on it.
  await page.evaluate(() => (Math.random = () => 0));
  await page.getByRole("button", { name: "Use a test image" }).click();
  await expect(page.getByText(/^Labelled/)).toHaveText("Labelled green");
});

test("the history of a baseline says what got worse", async ({ page, staged }) => {
  const { service, standIn } = staged;
  const main = await standIn.run({ dataset: "photos" }, FIGURES);
  const change = await standIn.run({ dataset: "photos" }, FIGURES);
  const params = { path: { board: "emulated", name: "main" } };
  await service.api.PUT("/api/v1/baselines/{board}/{name}", { params, body: { model: main.id } });
  for (const [label, candidate] of [
    ["same", FIGURES],
    [MARKUP, changed(1, [0.7, 2500])],
  ] as const) {
    const body = { model: change.id, baseline: "main", label };
    await service.api.POST("/api/v1/regressions", { body });
    await standIn.measure("emulated", FIGURES);
    await standIn.measure("emulated", candidate);
  }

  await page.goto(`${service.url}/regressions`);
  await expect(rowsOf(page, "Against main, on emulated")).toHaveText([
    /RegressedLatency, level 1 \+25\.0% most in stem/,
    /^samePassedNothing/,
  ]);
  await page.getByRole("link", { name: MARKUP }).click();
  await expect(page.getByRole("alert")).toContainText("Latency, level 1: 2,000 to 2,500");
  await expect(rowsOf(page, "Slower layers at level 1")).toHaveText(["stem2,0002,500+25.0%"]);
});
