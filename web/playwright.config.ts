import { defineConfig } from "@playwright/test";

import { chromiumPath } from "./tests/support/chromium";

export default defineConfig({
  testDir: "tests",
  projects: [
    { name: "tests", testMatch: "*.spec.ts" },
    { name: "benchmark", testMatch: "*.bench.ts" },
  ],
  // A worker that trains takes every core.
  workers: 1,
  // Nothing here times the product, so the limits leave room for a machine that is very busy.
  timeout: 600_000,
  expect: { timeout: 45_000 },
  forbidOnly: true,
  reporter: "list",
  use: {
    launchOptions: { executablePath: chromiumPath() },
    viewport: { width: 1280, height: 900 },
    actionTimeout: 45_000,
    // Animations cost a software renderer more than all else on a page.
    contextOptions: { reducedMotion: "reduce" },
    screenshot: "only-on-failure",
  },
});
