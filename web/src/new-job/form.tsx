import { useState } from "preact/hooks";

import type { Schema } from "../api/client";
import { useBoards, useJobs } from "../api/queries";
import { Checkbox, type Choice, FieldNote, Segments, SelectField, TextField } from "../ui/fields";
import { Card } from "../ui/layout";
import { Badge } from "../ui/notice";
import { ARCHS, choicesOf, METHODS, RAM } from "../words";
import { type Draft, isPruned, type TextKey } from "./draft";

interface Props {
  draft: Draft;
  datasets: Schema["Dataset"][];
  /** The job as the service would run it, which shows what an empty field stands for. */
  defaults: Schema["JobSpec"] | undefined;
  errors: Schema["FieldError"][];
  onChange: (change: Partial<Draft>) => void;
}

const METHOD_HINTS: Record<Schema["Method"], string> = {
  nested: "Several speeds in one set of weights.",
  dense: "A baseline: one level, not pruned.",
  "single-sparse": "A baseline: one pruned level.",
  dsnn: "A baseline: dynamic sparsity, after Wu et al.",
  slimmable: "A baseline: levels differ in width.",
};

const ADVANCED = ["input_size", "resize", "block", "allocation", "quantisation", "recipe"].concat([
  "batch_size",
  "learning_rate",
  "seed",
  "priority",
  "init_from",
  "classes",
]);

/** Whether the form shows a field, beside which its error can stand. */
export function hasField({ sizing, method }: Draft, field: string): boolean {
  const levels = isPruned(method) ? "sparsities" : method === "slimmable" && "width_fractions";
  const sized =
    sizing === "budget"
      ? ["budget.latency_ms", "budget.flash_bytes", "budget.ram_bytes"]
      : ["method", "width", levels];
  return ["dataset", "name", "arch", "epochs", "boards", ...sized, ...ADVANCED].includes(field);
}

/** Ties fields to the draft, its defaults and its errors. */
function bindings({ draft, defaults, errors, onChange }: Props) {
  const error = (field: string) => errors.find((error) => error.field === field);
  const choice = <Key extends keyof Draft>(key: Key) => ({
    value: draft[key],
    error: error(key),
    onChange: (value: Draft[Key]) => onChange({ [key]: value }),
  });
  const text = (
    key: TextKey,
    usual?: (spec: Schema["JobSpec"]) => string | number | undefined,
  ) => ({
    ...choice(key),
    placeholder: String((defaults && usual?.(defaults)) ?? ""),
  });
  return { error, choice, text };
}

const toggled = (list: string[], item: string, on: boolean) =>
  on ? [...list, item] : list.filter((other) => other !== item);

export function Form(props: Props) {
  const { draft, datasets, onChange } = props;
  const { choice, text } = bindings(props);
  const dataset = datasets.find(({ id }) => id === draft.dataset);
  const detects = dataset?.task === "detection";
  const archs = choicesOf(ARCHS).filter(([arch]) => (arch === "ssd-mobilenetv2") === detects);
  return (
    <div class="stack">
      <Card title="Training">
        <div class="fields">
          <SelectField
            label="Dataset"
            {...choice("dataset")}
            choices={datasets.map(({ id, name }) => [id, name])}
            onChange={(dataset) => onChange({ dataset, arch: "", classes: [] })}
          />
          <TextField label="Name" {...text("name", (spec) => spec.name)} />
          <TextField label="Epochs" {...text("epochs", (spec) => spec.epochs)} />
        </div>
      </Card>
      <Card
        title="Model"
        actions={
          <Segments
            label="Sizing"
            {...choice("sizing")}
            choices={[
              ["network", "Choose its size"],
              ["budget", "Meet a budget"],
            ]}
          />
        }
      >
        <div class="fields">
          <SelectField<Draft["arch"]>
            label="Architecture"
            {...choice("arch")}
            value={draft.arch || (archs[0]?.[0] ?? "")}
            choices={archs}
          />
          {draft.sizing === "network" ? <Network {...props} /> : <Budget {...props} />}
        </div>
      </Card>
      <Boards {...props} />
      <Advanced {...props} classes={dataset?.classes ?? []} />
    </div>
  );
}

function Network(props: Props) {
  const { method } = props.draft;
  const { choice, text } = bindings(props);
  return (
    <>
      <TextField
        label="Width"
        hint="Scales every layer's channels."
        {...text("width", (spec) => spec.width)}
      />
      {isPruned(method) && (
        <TextField
          label="Sparsities"
          hint="The share of weights that each level drops, rising."
          {...text("sparsities", (spec) => spec.sparsities.join(", "))}
        />
      )}
      {method === "slimmable" && (
        <TextField
          label="Widths of the levels"
          hint="Fractions of the width, falling from 1."
          {...text("width_fractions", (spec) => spec.width_fractions?.join(", "))}
        />
      )}
      <SelectField
        label="Method"
        hint={METHOD_HINTS[method]}
        {...choice("method")}
        choices={choicesOf(METHODS)}
      />
    </>
  );
}

function Budget(props: Props) {
  const { boards, "budget.board": board } = props.draft;
  const { choice, text } = bindings(props);
  return (
    <>
      <TextField
        label="Latency targets, ms"
        hint="One for each level, such as 20, 10. The width and sparsities are chosen to meet them."
        {...text("budget.latency_ms")}
      />
      {boards.length > 1 && (
        <SelectField
          label="On the board"
          {...choice("budget.board")}
          value={boards.includes(board) ? board : (boards[0] ?? "")}
          choices={boards.map((name) => [name, name])}
        />
      )}
      <TextField
        label="Flash limit, KiB"
        {...text("budget.flash_bytes")}
        placeholder="The board's"
      />
      <TextField
        label={`${RAM.arena} limit, KiB`}
        hint="The input image is not counted."
        {...text("budget.ram_bytes")}
        placeholder="The board's"
      />
    </>
  );
}

function Boards(props: Props) {
  const { draft, onChange } = props;
  const boards = useBoards().data ?? [];
  const awaited = boards.filter(({ name, online }) => !online && draft.boards.includes(name));
  const hint = awaited.map(({ name }) => `Measuring waits until ${name} is online.`).join(" ");
  return (
    <Card title="Measure on">
      {boards.map(({ name, description, online }) => (
        <Checkbox
          key={name}
          checked={draft.boards.includes(name)}
          onChange={(on) => onChange({ boards: toggled(draft.boards, name, on) })}
        >
          <strong>{name}</strong>{" "}
          <Badge tone={online ? "good" : "muted"}>{online ? "Online" : "Offline"}</Badge>{" "}
          <small>{description}</small>
        </Checkbox>
      ))}
      <FieldNote hint={hint} error={bindings(props).error("boards")} />
    </Card>
  );
}

function Advanced(props: Props & { classes: string[] }) {
  const { draft, errors, classes, onChange } = props;
  const { error, choice, text } = bindings(props);
  const [open, setOpen] = useState(false);
  const earlier = useJobs({ state: "succeeded", limit: 100 }).data?.items ?? [];
  const select = <Key extends "resize" | "allocation" | "quantisation" | "recipe">(
    label: string,
    key: Key,
    choices: Choice<Draft[Key]>[],
  ) => (
    <SelectField<Draft[Key]>
      label={label}
      {...choice(key)}
      value={(draft[key] || (props.defaults?.[key] ?? choices[0]?.[0])) as Draft[Key]}
      choices={choices}
    />
  );
  return (
    <div class="card">
      <details
        open={open || errors.some(({ field }) => ADVANCED.includes(field))}
        onToggle={(event) => setOpen(event.currentTarget.open)}
      >
        <summary>More settings</summary>
        <div class="stack">
          <div class="fields">
            <TextField
              label="Input, height × width"
              {...text("input_size", (spec) => spec.input_size.join(" × "))}
            />
            {select("Resizing", "resize", [
              ["crop", "Crop the margins"],
              ["fit", "Fit between bars"],
              ["stretch", "Stretch"],
            ])}
            <TextField label="Pruned block" {...text("block", (spec) => spec.block.join(" × "))} />
            {select("Allocation", "allocation", [
              ["uniform", "The same in every layer"],
              ["by-layer", "By each layer's cost"],
            ])}
            {select("Quantisation", "quantisation", [
              ["per-channel", "A scale for each channel"],
              ["power-of-two", "A power of two for each layer"],
            ])}
            {select("Recipe", "recipe", [
              ["default", "Nestling's"],
              ["paper", "The paper's"],
            ])}
            <TextField label="Batch size" {...text("batch_size", (spec) => spec.batch_size)} />
            <TextField
              label="Learning rate"
              {...text("learning_rate")}
              placeholder="The recipe's"
            />
            <TextField label="Seed" {...text("seed", (spec) => spec.seed)} />
            <TextField label="Priority" {...text("priority", (spec) => spec.priority)} />
            <SelectField
              label="Start from"
              {...choice("init_from")}
              choices={[
                ["", "Random weights"],
                ...earlier.map((job): Choice => [job.id, `${job.name} (${job.dataset_name})`]),
              ]}
            />
          </div>
          <Checkbox checked={draft.flip} onChange={(flip) => onChange({ flip })}>
            Mirror training images <small>Turn this off for digits, text and arrows.</small>
          </Checkbox>
          <fieldset class="field">
            <legend>Keep only these classes</legend>
            <div class="legend scroll short">
              {classes.map((name) => (
                <Checkbox
                  key={name}
                  checked={draft.classes.includes(name)}
                  onChange={(on) => onChange({ classes: toggled(draft.classes, name, on) })}
                >
                  {name}
                </Checkbox>
              ))}
            </div>
            <FieldNote hint="With none ticked, all are kept." error={error("classes")} />
          </fieldset>
        </div>
      </details>
    </div>
  );
}
