import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";

import { routeUrl, type Schema } from "../api/client";
import { bytes } from "../format";
import { SelectField } from "../ui/fields";
import { Icon } from "../ui/icon";
import { Card } from "../ui/layout";
import { levelName } from "../words";

function Download(props: { href: string; primary?: boolean; children: ComponentChildren }) {
  return (
    <a class={props.primary ? "button primary" : "button"} href={props.href} download>
      <Icon name="download" />
      {props.children}
    </a>
  );
}

export function Downloads(props: { model: Schema["Model"]; levels: Schema["LevelResult"][] }) {
  const { id } = props.model;
  const [level, setLevel] = useState("0");
  const onnx = (precision: "int8" | "float") =>
    routeUrl("/api/v1/models/{id}/onnx", { id, level, precision });
  return (
    <Card title="Download">
      <div class="downloads">
        <Download primary href={routeUrl("/api/v1/models/{id}/bundle", { id })}>
          Firmware bundle
        </Download>
        <small>The model, its runtime and an example, for C and for Rust.</small>
      </div>
      <div class="downloads">
        <Download href={routeUrl("/api/v1/models/{id}/file", { id })}>Model file</Download>
        <small>{bytes(props.model.bytes)}, with every level. It runs in place from flash.</small>
      </div>
      <div class="downloads pair">
        <SelectField
          label="One level as ONNX"
          value={level}
          choices={props.levels.map((each) => [String(each.level), levelName(each)])}
          onChange={setLevel}
        />
        <Download href={onnx("int8")}>ONNX, int8</Download>
        <Download href={onnx("float")}>ONNX, float</Download>
      </div>
    </Card>
  );
}
