import { readFile } from "node:fs/promises";

import { test as base, expect, type Locator } from "@playwright/test";

import { photos } from "./archives";
import { Service } from "./service";
import { type ModelFile, StandIn, TINY_JOB } from "./stand-in";

interface Fixtures {
  /** Console messages that the test brings about on purpose. Any other error fails it. */
  expectedErrors: RegExp[];
  /** Starts a service of the test's own. */
  start: (...command: ConstructorParameters<typeof Service>[0]) => Promise<Service>;
  /** A service that has the dataset `photos`, and a stand-in for its worker and its boards. */
  staged: { service: Service; standIn: StandIn };
}

export const test = base.extend<Fixtures, { modelFile: ModelFile }>({
  modelFile: [
    // eslint-disable-next-line no-empty-pattern -- Playwright reads a fixture's needs from it.
    async ({}, use) => {
      const service = await new Service(["up"]).start();
      let made: ModelFile;
      try {
        await service.upload("photos", photos());
        const { model } = await service.train({ dataset: "photos", ...TINY_JOB, boards: [] });
        const response = await fetch(`${service.url}/api/v1/models/${model.id}/file`);
        made = { file: new Uint8Array(await response.arrayBuffer()), ramBytes: model.ram_bytes };
      } finally {
        await service.remove();
      }
      await use(made);
    },
    { scope: "worker" },
  ],
  staged: async ({ start, modelFile }, use) => {
    const service = await start("serve");
    await service.upload("photos", photos());
    await use({ service, standIn: new StandIn(service, modelFile) });
  },
  start: async ({ page }, use) => {
    const services: Service[] = [];
    await use((...command) => {
      const service = new Service(command);
      services.push(service);
      return service.start();
    });
    // Or the page would report the end of the service as an error.
    await page.goto("about:blank");
    for (const service of services) await service.remove();
  },
  expectedErrors: [
    async ({ page }, use) => {
      const errors: string[] = [];
      const expected: RegExp[] = [];
      page.on("pageerror", (error) => errors.push(String(error)));
      page.on("console", (message) => {
        if (message.type() === "error") errors.push(`${message.text()} ${message.location().url}`);
      });
      page.on("request", (request) => {
        const { protocol, host } = new URL(request.url());
        const own = new URL(page.url()).host;
        if (protocol.startsWith("http") && own && host !== own)
          errors.push(`loads ${request.url()}`);
      });
      await use(expected);
      expect(errors.filter((error) => !expected.some((known) => known.test(error)))).toEqual([]);
    },
    { auto: true },
  ],
});

/** The file that clicking on a link or a button saves. */
export async function download(control: Locator): Promise<Buffer> {
  const [saved] = await Promise.all([control.page().waitForEvent("download"), control.click()]);
  return readFile(await saved.path());
}

/** A table's rows, without its heading. */
export const rowsOf = (scope: Pick<Locator, "getByRole">, name: string) =>
  scope.getByRole("table", { name, exact: true }).locator("tbody tr");
