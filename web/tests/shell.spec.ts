import { expect } from "@playwright/test";

import { MARKUP, photos } from "./support/archives";
import { rowsOf, test } from "./support/fixtures";

test("a lost connection is announced, and the page recovers by itself", async ({
  page,
  start,
  expectedErrors,
}) => {
  expectedErrors.push(/net::ERR_(CONNECTION|EMPTY_RESPONSE)/);
  const service = await start("serve");
  await service.upload("before", photos());
  await page.goto(`${service.url}/datasets`);
  await expect(rowsOf(page, "Datasets")).toHaveText([/^before/]);

  await service.stop();
  await expect(page.getByRole("alert")).toContainText("connection to the service is lost");
  await expect(rowsOf(page, "Datasets")).toHaveText([/^before/]);

  await service.start();
  await service.upload("after", photos());
  await expect(rowsOf(page, "Datasets")).toHaveText([/^after/, /^before/]);
  await expect(page.getByRole("alert")).toHaveCount(0);
});

test("a service that wants a token asks for it, and again once it is revoked", async ({
  page,
  start,
  expectedErrors,
}) => {
  expectedErrors.push(/status of 401/);
  const service = await start("serve", "--require-tokens");
  const signIn = async (token: string) => {
    await page.getByLabel("Token").fill(token);
    await page.keyboard.press("Enter");
  };
  await page.goto(`${service.url}/datasets`);
  await signIn("mistyped");
  await expect(page.getByRole("alert")).toContainText("unknown");

  await signIn(service.token("create", "reader", "--role", "read"));
  await expect(page.getByText("Your token may read, but not upload.")).toBeVisible();
  await page.getByRole("button", { name: "Sign out" }).click();

  await signIn(service.token("create", "submitter", "--role", "submit"));
  const file = { name: "photos.tar", mimeType: "application/x-tar", buffer: photos() };
  await page.getByLabel("Drop an archive here").setInputFiles(file);
  await expect(page.locator(".gallery img").first()).toHaveJSProperty("naturalWidth", 16);

  service.token("revoke", "submitter");
  await expect(page.getByRole("heading", { name: "Sign in" })).toBeVisible();
});

test("the keyboard reaches the views, and the theme can be chosen", async ({ page, start }) => {
  const service = await start("serve");
  await page.emulateMedia({ colorScheme: "dark" });
  await page.goto(service.url);
  const body = page.locator("body");
  await expect(body).toHaveCSS("background-color", "rgb(15, 20, 21)");
  for (const key of ["Tab", "Tab", "Tab", "Tab", "Enter"]) await page.keyboard.press(key);
  await expect(page).toHaveTitle("Datasets · Nestling");
  await expect(page.getByLabel("Name")).toBeVisible();
  await page.keyboard.press("Tab");
  await expect(page.getByLabel("Name")).toBeFocused();

  await page.getByRole("button", { name: "Use the light theme" }).press("Enter");
  await page.reload();
  await expect(body).toHaveCSS("background-color", "rgb(245, 246, 244)");
});

test("every view opens from its address and fits a phone", async ({ page, staged }) => {
  const { service, standIn } = staged;
  const name = `${MARKUP} ${"long".repeat(30)}`;
  const job = await standIn.run({ dataset: "photos", name }, [
    [0.8, 3e6],
    [0.7, 2e6],
    [0.6, 1e6],
  ]);
  await page.setViewportSize({ width: 360, height: 700 });
  const views = {
    "/": "Recent jobs",
    "/datasets": "Upload",
    [`/datasets/${job.spec.dataset}`]: "Jobs",
    "/jobs": "Jobs",
    "/jobs/new": "Memory on emulated",
    [`/jobs/${job.id}`]: "Masks",
    "/pareto": "On the front",
    "/studies": "No studies yet",
    "/regressions": "No regression runs yet",
    "/nowhere": "No such page",
  };
  for (const [path, name] of Object.entries(views)) {
    await page.goto(service.url + path);
    await expect(page.getByRole("heading", { name, exact: true })).toBeVisible();
    await expect(page.getByText("Loading…")).toHaveCount(0);
    const width = await page.evaluate(() => document.documentElement.scrollWidth);
    expect(width, path).toBeLessThanOrEqual(360);
  }
});
