/** The whole job, with the real worker and the emulated board. */

import { createHash } from "node:crypto";

import type { Locator, Page } from "@playwright/test";
import { expect } from "@playwright/test";

import {
  CLASSES,
  IMAGES_A_CLASS,
  MARKUP,
  photo,
  photos,
  SQUARE,
  squares,
} from "./support/archives";
import { download, rowsOf, test } from "./support/fixtures";

const NAME = `<b>first</b> & ${MARKUP}`;
const region = (page: Page, name: string) => page.getByRole("region", { name, exact: true });
const percent = (fraction: number) => `${(fraction * 100).toFixed(1)}%`;

async function drop(zone: Locator, name: string, content: Buffer) {
  const dataTransfer = await zone.page().evaluateHandle(
    ([name, bytes]) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([Uint8Array.from(bytes)], name));
      return transfer;
    },
    [name, [...content]] as const,
  );
  await zone.dispatchEvent("drop", { dataTransfer });
}

const expectNoMarkup = (page: Page) => expect(page.locator("main b, img[src=x]")).toHaveCount(0);

test("an archive of photos becomes a plot and a downloaded model", async ({ page, start }) => {
  const service = await start("up");

  await test.step("the empty home page takes the upload", async () => {
    await page.goto(service.url);
    await expect(region(page, "Workers")).toContainText("Idle");
    await page.getByLabel("Name").fill(MARKUP);
    await drop(page.getByText("Drop an archive here"), "photos.tar", photos());
    await expect(page.getByRole("heading", { level: 1 })).toHaveText(MARKUP);
  });

  await test.step("the dataset shows its classes, warnings and thumbnails", async () => {
    const counts = Object.values(IMAGES_A_CLASS).join("");
    await expect(rowsOf(page, "Classes")).toHaveText([...CLASSES].sort().map((c) => c + counts));
    await expect(page.getByRole("main")).toContainText("train/red/broken.png");
    const thumbnails = region(page, "Images").getByRole("listitem");
    await expect(thumbnails).toContainText([...CLASSES].sort());
    await page.getByRole("radio", { name: "Test" }).check();
    await page.getByLabel("Class", { exact: true }).selectOption("green");
    await expect(thumbnails).toHaveText(Array<string>(IMAGES_A_CLASS.test).fill("green"));
    await expect(thumbnails.getByRole("img").first()).toHaveJSProperty("naturalWidth", 16);
    await expectNoMarkup(page);
  });

  await test.step("a new job shows its cost, then trains", async () => {
    await page.getByRole("link", { name: "New job" }).click();
    await page.getByLabel("Name").fill(NAME);
    await page.getByLabel("Epochs").fill("3");
    await page.getByLabel("Sparsities").fill("50%, 0.9");
    await expect(rowsOf(page, "Cost of each level")).toHaveText([/^50% sparse/, /^90% sparse/]);
    await expect(region(page, "What it will cost")).toContainText(/Flash\d+\sKiB of 1,920\sKiB/);
    await page.getByRole("button", { name: "Start training" }).click();
    const title = page.getByRole("heading", { level: 1 });
    await expect(title).toHaveText(`${NAME}Succeeded`, { timeout: 300_000 });
  });

  const jobUrl = page.url();
  const { model, levels } = await service.results(jobUrl.split("/").at(-1) ?? "");

  await test.step("the job shows what the service found", async () => {
    await expect(rowsOf(page, "Levels")).toHaveCount(2);
    for (const { level, quality, measurements } of levels) {
      const row = rowsOf(page, "Levels").nth(level);
      await expect(row).toContainText(percent(quality.int8));
      await expect(row).toContainText(measurements[0]?.instructions?.toLocaleString("en") ?? "?");
    }
    await expect(region(page, "Cascade")).toContainText(/Mean instructions[\d,]+Level 0/);
    await expect(region(page, "Training loss").getByRole("listitem")).toContainText([/50%/, /90%/]);
    await expect(region(page, "Log")).toContainText("measuring on emulated");
    await page.getByRole("radio", { name: "90% sparse" }).check();
    const cells = rowsOf(page, "Confusion matrix").locator("td");
    await expect(cells).toHaveText(levels[1]?.confusion?.flat().map(String) ?? []);
    const firstLayer = levels[1]?.measurements[0]?.layers[0]?.count.median.toLocaleString("en");
    await expect(rowsOf(page, "Cost by layer").first()).toContainText(firstLayer ?? "?");
    await expectNoMarkup(page);
  });

  await test.step("the picture of the sparser mask lies within that of the denser", async () => {
    const pictures = region(page, "Masks").getByRole("img");
    await expect(pictures).toHaveCount(2);
    const [denser = [], sparser = []] = await pictures.evaluateAll((all: HTMLCanvasElement[]) =>
      all.map((canvas) => {
        const image = canvas.getContext("2d")?.getImageData(0, 0, canvas.width, canvas.height);
        return [...new Uint32Array(image?.data.buffer ?? new ArrayBuffer(0))].map(Boolean);
      }),
    );
    expect(denser.filter(Boolean).length / denser.length).toBeCloseTo(0.5, 1);
    expect(sparser.filter(Boolean).length / sparser.length).toBeCloseTo(0.1, 1);
    expect(sparser.every((kept, at) => !kept || denser[at])).toBe(true);
  });

  await test.step("an image of one's own is answered at every level", async () => {
    const trial = region(page, "Try an image");
    await drop(trial.getByText("Drop an image here"), "mine.bmp", photo(1, 1000));
    await expect(trial.getByRole("group")).toHaveText([/^50%.*green/, /^90%.*green/]);
    await trial.getByRole("button", { name: "Use a test image" }).click();
    await expect(trial).toContainText("Labelled");
    await expectNoMarkup(page);
  });

  await test.step("a point of the Pareto plot leads back to the job, by keyboard", async () => {
    await page.getByRole("link", { name: "Show on the Pareto plot" }).click();
    await expect(page.locator(".levels > *")).toHaveCount(2);
    await expect(page.locator(".drawing")).toContainText(NAME);
    await page.getByRole("application").press("ArrowRight");
    await expect(page.getByRole("status")).toContainText(`${NAME}MobileNetV1`);
    await expectNoMarkup(page);
    await page.keyboard.press("Enter");
    await expect(page).toHaveURL(`${jobUrl}?level=1&board=emulated`);
  });

  await test.step("the download is the model that was measured", async () => {
    const file = await download(page.getByRole("link", { name: "Model file" }));
    expect(createHash("sha256").update(file).digest("hex")).toBe(model.sha256);
    const bundle = await download(page.getByRole("link", { name: "Firmware bundle" }));
    expect(bundle.toString("latin1")).toMatch(/^PK.*model\.nestling/s);

    await page.getByLabel("One level as ONNX").selectOption("90% sparse");
    const onnx = await download(page.getByRole("link", { name: "ONNX, float" }));
    const served = await fetch(
      `${service.url}/api/v1/models/${model.id}/onnx?level=1&precision=float`,
    );
    expect(onnx.equals(Buffer.from(await served.arrayBuffer()))).toBe(true);
  });

  await test.step("the home page lists the job with its dataset's name", async () => {
    await page.getByRole("link", { name: "Home" }).click();
    await expect(rowsOf(page, "Jobs").getByRole("link")).toHaveText([NAME, MARKUP]);
    await expectNoMarkup(page);
  });
});

test("a detection dataset shows its boxes where they are", async ({ page, start }) => {
  const service = await start("serve");
  const { id } = await service.upload("squares", squares());
  await page.goto(`${service.url}/datasets/${id}`);
  const thumbnail = region(page, "Images").getByRole("listitem").first();
  await expect(thumbnail).toHaveText("1 box");
  const image = await thumbnail.getByRole("img").boundingBox();
  const box = await thumbnail.getByTitle("square", { exact: true }).boundingBox();
  if (!image || !box) throw new Error("the thumbnail is not shown");
  expect((box.x - image.x) / image.width).toBeCloseTo(SQUARE.left);
  expect((box.y - image.y) / image.height).toBeCloseTo(SQUARE.top);
  expect(box.width / image.width).toBeCloseTo(SQUARE.size);
  expect(box.height / image.height).toBeCloseTo(SQUARE.size);
});
