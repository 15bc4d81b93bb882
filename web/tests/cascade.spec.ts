import { expect, type Page } from "@playwright/test";

import { rowsOf, test } from "./support/fixtures";
import { type Figures, ms, TINY_JOB } from "./support/stand-in";

const FIGURES: Figures = [
  [0.8, ms(10)],
  [0.75, ms(8)],
  [0.6, ms(5)],
];
const CLOSE_IN_COST: Figures = [
  [0.8, ms(20)],
  [0.75, ms(19)],
  [0.6, ms(18)],
];

const cascade = (page: Page) => page.getByRole("region", { name: "Cascade" });

test("a job shows its stored cascade, with its mean cost on each board", async ({
  page,
  staged: { service, standIn },
}) => {
  await standIn.run({ dataset: "photos", name: "older" }, CLOSE_IN_COST);
  const boards = ["emulated", "nucleo-f767zi"];
  const job = await service.submit({ dataset: "photos", ...TINY_JOB, boards });
  await standIn.train(FIGURES);
  await page.goto(`${service.url}/jobs/${job.id}`);
  const figures = cascade(page).getByRole("definition");
  const unmeasured = ["0.2", "64.0%Level 0: 80.0%"];
  await expect(figures).toHaveText(unmeasured);
  await expect(rowsOf(page, "Where test images end")).toHaveText([
    "0: 70% sparse20.0%",
    "1: 80% sparse0.0%",
    "2: 90% sparse80.0%",
  ]);

  await standIn.measure("emulated", FIGURES);
  await standIn.measure("nucleo-f767zi", CLOSE_IN_COST);
  // Every image takes the last level's 5 ms, and a fifth of them the first's 10 ms too.
  await expect(figures).toHaveText([
    ...unmeasured,
    "≈ 7 msLevel 0: ≈ 10 ms",
    "1,512,000Level 0: 2,160,000",
  ]);
  await expect(cascade(page)).toContainText(/Emulated.*estimated time.*instructions/);
  await expect(cascade(page)).not.toContainText("slower");

  await page.getByRole("radio", { name: "nucleo-f767zi" }).check();
  await expect(figures.nth(2)).toHaveText("22 msLevel 0: 20 ms");
  await expect(cascade(page)).toContainText(
    /Hardware.*latency.*cycles.*slower than running level 0/,
  );
});

test("a model without a cascade shows none", async ({ page, staged: { service, standIn } }) => {
  // The stand-in reports a cascade for nested jobs alone.
  const job = await standIn.run({ dataset: "photos", method: "dsnn" }, FIGURES);
  await page.goto(`${service.url}/jobs/${job.id}`);
  await expect(rowsOf(page, "Levels")).toHaveCount(3);
  await expect(cascade(page)).toHaveCount(0);
});
