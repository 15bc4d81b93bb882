/** How long views take to show with 1,000 finished jobs, all on one Pareto plot. */

import { expect } from "@playwright/test";

import { test } from "./support/fixtures";
import type { Figures } from "./support/stand-in";

const JOBS = 1000;
const LOADS = 5;
const METHODS = ["nested", "dsnn", "slimmable"] as const;

/** What is on the page once a view has shown. */
const VIEWS = {
  "/": "table[aria-label=Jobs]",
  "/jobs": "table[aria-label=Jobs]",
  "/pareto": ".levels",
};

/** Made-up figures, spread evenly over the plot by the fractional parts of two irrationals. */
function figures(job: number): Figures {
  const [size, luck] = [(job * Math.SQRT2) % 1, (job * Math.E) % 1];
  return [0, 1, 2].map((level) => [
    0.6 + 0.2 * Math.sqrt(size) + 0.1 * luck - 0.02 * level ** 2,
    Math.round(2e6 * 30 ** size * (1 - 0.2 * level)),
  ]);
}

test(`views of ${JOBS} jobs`, async ({ page, staged: { service, standIn } }) => {
  test.setTimeout(900_000);
  for (let job = 0; job < JOBS; job++) {
    const method = METHODS[job % METHODS.length];
    await standIn.run({ dataset: "photos", name: `job ${job}`, method }, figures(job));
  }
  const session = await page.context().newCDPSession(page);
  const timings: Record<string, object> = {};
  for (const [path, shown] of Object.entries(VIEWS)) {
    const times: number[] = [];
    for (let load = 0; load < LOADS; load++) {
      await page.goto("about:blank");
      await session.send("Network.clearBrowserCache");
      await page.goto(service.url + path, { waitUntil: "commit" });
      // From the start of the navigation to the end of the first frame that has the view in it.
      const time = await page.evaluate(async (shown) => {
        while (!document.querySelector(shown)) await new Promise(requestAnimationFrame);
        await new Promise((painted) => setTimeout(painted));
        return performance.now();
      }, shown);
      times.push(Math.round(time));
    }
    times.sort((a, b) => a - b);
    timings[path] = { "median ms": times[Math.floor(LOADS / 2)], "slowest ms": times.at(-1) };
  }
  await expect(page.locator(".levels > *")).toHaveCount(3 * JOBS);
  await page.screenshot({ path: test.info().outputPath("pareto.png") });
  console.table(timings);
});
