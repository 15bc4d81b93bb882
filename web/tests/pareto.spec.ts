import { expect, type Page } from "@playwright/test";

import { MARKUP } from "./support/archives";
import { download, rowsOf, test } from "./support/fixtures";
import { type Figures, ms } from "./support/stand-in";

const SMALL: Figures = [
  [0.8, ms(10)],
  [0.75, ms(8)],
  [0.6, ms(5)],
];
// The small model beats the last of these on both axes.
const LARGE: Figures = [
  [0.9, ms(40)],
  [0.85, ms(30)],
  [0.7, ms(20)],
];

const points = (page: Page) => page.locator(".levels > *");

test.beforeEach(async ({ page, staged: { service, standIn } }) => {
  const boards = ["emulated", "nucleo-f767zi"];
  await standIn.run({ dataset: "photos", name: `=${MARKUP}`, boards }, SMALL);
  await standIn.run({ dataset: "photos", name: "large", method: "dsnn" }, LARGE);
  await page.goto(`${service.url}/pareto?board=emulated`);
  await expect(points(page)).toHaveCount(6);
});

test("the plot joins each model's levels, draws the front, and leads to jobs", async ({ page }) => {
  await expect(page.locator(".models path")).toHaveCount(2);
  await expect(page.locator(".front path")).toHaveCount(1);
  await expect(rowsOf(page, "On the front")).toHaveText([
    /60\.0%/,
    /75\.0%/,
    /80\.0%/,
    /85\.0%/,
    /90\.0%/,
  ]);

  const beaten = await points(page).first().boundingBox();
  if (!beaten) throw new Error("the point is not shown");
  await page.mouse.move(beaten.x + beaten.width / 2, beaten.y + beaten.height / 2);
  await expect(page.getByRole("status")).toContainText(/^large.*70\.0%.*≈\s20\sms/);
  await page.mouse.down();
  await page.mouse.up();
  await expect(page.getByRole("heading", { level: 1 })).toContainText("large");
  await expect(page.getByRole("radio", { name: "90% sparse" })).toBeChecked();
});

test("a level on hardware leads to its job's figures on that board", async ({ page }) => {
  await page.getByLabel("Board").selectOption("nucleo-f767zi");
  await expect(points(page)).toHaveCount(3);
  await rowsOf(page, "On the front").getByRole("link").first().click();
  await expect(page.getByRole("radio", { name: "nucleo-f767zi" })).toBeChecked();
});

test("a job that keeps some classes leads to their front", async ({ page, staged }) => {
  const request = { dataset: "photos", name: "two classes", classes: ["red", "green"] };
  const job = await staged.standIn.run(request, SMALL);
  await page.goto(`${staged.service.url}/jobs/${job.id}`);
  await page.getByRole("link", { name: "Show on the Pareto plot" }).click();
  await expect(rowsOf(page, "On the front").first()).toContainText("two classes");
});

test("a budget picks the best level within it, and stays in the address", async ({ page }) => {
  await page.getByLabel("Budget, ms").pressSequentially("4");
  await expect(page.getByText("No level runs within")).toBeVisible();
  await page.getByLabel("Budget, ms").fill("25");
  await page.reload();
  const verdict = page.getByRole("paragraph").filter({ hasText: "Best within" });
  await expect(verdict).toContainText(/25\sms.*80\.0% in ≈\s10\sms/);

  const right = (await page.getByRole("application").boundingBox())?.width ?? 0;
  await page.getByText("↔").hover();
  await page.mouse.down();
  await page.mouse.move(right + 30, 500);
  await page.mouse.up();
  await expect(verdict).toContainText(/large.*90\.0%/);
});

test("filters narrow the plot, and what does not fit is grey", async ({ page }) => {
  await page.getByLabel("Cascades").check();
  await expect(page.locator(".cascades > *")).toHaveCount(4);

  await page.getByLabel("Method").selectOption("DSNN");
  await expect(points(page)).toHaveCount(3);
  await expect(rowsOf(page, "On the front")).toHaveText([/70\.0%/, /85\.0%/, /90\.0%/]);

  await page.getByLabel("Flash limit").fill("1");
  await expect(page.locator(".drawing")).toContainText("Does not fit");
  await expect(page.locator(".front path")).toHaveCount(0);
  await expect(points(page).first()).toHaveCSS("fill", "rgb(139, 151, 148)");
});

test("emulated and hardware figures go by different words, in exports too", async ({ page }) => {
  const svg = async () => String(await download(page.getByRole("button", { name: "SVG" })));
  const card = page.getByRole("region", { name: /against/ });
  await expect(card).toContainText(/Emulated.*assume 1\.0 cycles an instruction.*Estimated time/s);
  expect(await svg()).toMatch(/estimates that assume.*EMULATED/s);

  await page.getByLabel("Board").selectOption("nucleo-f767zi");
  await expect(points(page)).toHaveCount(3);
  await expect(card).toContainText(/Hardware.*Latency.*Cycles/s);
  await expect(card).not.toContainText(/emulat|estimat|≈/i);
  expect(await svg()).not.toMatch(/emulat|estimat|≈/i);
});

test("exports are whole files in which names stay text", async ({ page }) => {
  const svg = String(await download(page.getByRole("button", { name: "SVG" })));
  const parsed = await page.evaluate((svg) => {
    const file = new DOMParser().parseFromString(svg, "image/svg+xml");
    return {
      faults: file.querySelectorAll("parsererror, img").length,
      points: file.querySelectorAll(".levels > *").length,
      texts: [...file.querySelectorAll("text")].map((text) => text.textContent),
    };
  }, svg);
  expect(parsed).toMatchObject({ faults: 0, points: 6 });
  expect(parsed.texts).toContain(`=${MARKUP}`);
  expect(svg).not.toContain("var(--");

  const png = await download(page.getByRole("button", { name: "PNG" }));
  expect([png.toString("latin1", 1, 4), png.readUInt32BE(16)]).toEqual(["PNG", 2200]);

  const csv = String(await download(page.getByRole("link", { name: "CSV" })));
  // A heading, six levels, and the four cascades of the nested model.
  expect(csv.trim().split("\n")).toHaveLength(11);
  expect(csv).toContain("'=<img");
});
