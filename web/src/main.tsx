import "./styles/theme.css";
import "./styles/layout.css";
import "./styles/controls.css";
import "./styles/display.css";
import "./styles/pictures.css";
import "./styles/pareto.css";

import { QueryClientProvider } from "@tanstack/preact-query";
import { render } from "preact";

import { queries } from "./api/queries";
import { Shell } from "./shell/shell";

render(
  <QueryClientProvider client={queries}>
    <Shell />
  </QueryClientProvider>,
  document.getElementById("app") ?? document.body,
);
