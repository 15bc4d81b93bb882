/** One image through every level of the int8 model. */

import { useMutation } from "@tanstack/preact-query";
import { useEffect, useMemo } from "preact/hooks";

import { answer, api, sampleUrl, type Schema } from "../api/client";
import { useDataset } from "../api/queries";
import { rawBody } from "../api/upload";
import { colour } from "../charts/colours";
import { percent, plural } from "../format";
import { Bar } from "../ui/bar";
import { BoxedImage } from "../ui/boxed-image";
import { DropZone } from "../ui/drop-zone";
import { Card, Legend, Swatch } from "../ui/layout";
import { Failure } from "../ui/notice";
import { levelName } from "../words";

/** A detector reports faint boxes too, which scoring wants and a picture does not. */
const LEAST_BOX_SCORE = 0.4;

interface Props {
  job: Schema["Job"];
  model: Schema["Model"];
  levels: Schema["LevelResult"][];
}

interface Picked {
  image: Blob;
  caption: string;
}

const drawBelow = (end: number) => Math.floor(Math.random() * end);

/** A classifier is shown only the classes that it was taught. */
function drawSample(dataset: Schema["Dataset"], model: Schema["Model"]) {
  if (model.task === "detection") return { offset: drawBelow(dataset.samples.test) };
  const taught = dataset.classes.flatMap((name, at) => {
    const images = dataset.class_counts[at]?.test ?? 0;
    return images > 0 && model.classes.includes(name) ? [{ at, images }] : [];
  });
  const drawn = taught[drawBelow(taught.length)];
  return { class: drawn?.at, offset: drawBelow(drawn?.images ?? 0) };
}

async function anyTestImage(dataset: Schema["Dataset"], model: Schema["Model"]): Promise<Picked> {
  const path = { id: dataset.id, split: "test" } as const;
  const query = { ...drawSample(dataset, model), limit: 1 };
  const { items } = await answer(
    api.GET("/api/v1/datasets/{id}/samples/{split}", { params: { path, query } }),
  );
  const { index = 0, label, name = "" } = items[0] ?? {};
  const image = await (await fetch(sampleUrl(dataset.id, "test", index))).blob();
  return { image, caption: label == null ? name : `Labelled ${dataset.classes[label] ?? ""}` };
}

export function Trial({ job, model, levels }: Props) {
  const dataset = useDataset(job.spec.dataset).data;
  const detects = model.task === "detection";
  const trial = useMutation({
    async mutationFn(pick: Picked | Promise<Picked>) {
      const { image, caption } = await pick;
      const predict = async (level: Schema["LevelResult"]) => {
        const query = { level: level.level, min_score: detects ? LEAST_BOX_SCORE : undefined };
        const params = { path: { id: model.id }, query };
        const request = api.POST("/api/v1/models/{id}/predict", { params, ...rawBody(image) });
        return { name: levelName(level), ...(await answer(request)) };
      };
      return { image, caption, predictions: await Promise.all(levels.map(predict)) };
    },
  });
  return (
    <Card
      title="Try an image"
      about="The int8 model's answer at every level, as the board would give it"
      actions={
        dataset && (
          <button onClick={() => trial.mutate(anyTestImage(dataset, model))}>
            Use a test image
          </button>
        )
      }
    >
      <DropZone
        label="Drop an image here, or choose one"
        hint="It is resized as the model's training images were, and is not stored."
        accept="image/*"
        onFile={(image) => trial.mutate({ image, caption: image.name })}
      />
      <Failure error={trial.error} />
      <div role="status">
        {trial.isPending && <p class="loading">Running…</p>}
        {trial.data && <Answers model={model} {...trial.data} />}
      </div>
    </Card>
  );
}

type Answer = Schema["Prediction"] & { name: string };

function Answers(props: Picked & { model: Schema["Model"]; predictions: Answer[] }) {
  const { model, image, caption, predictions } = props;
  const src = useMemo(() => URL.createObjectURL(image), [image]);
  useEffect(() => () => URL.revokeObjectURL(src), [src]);
  const detects = model.task === "detection";
  return (
    <div class="side-by-side">
      {!detects && (
        <figure class="tried">
          <BoxedImage src={src} alt="The image that was tried" boxes={[]} />
          <figcaption class="muted">{caption}</figcaption>
        </figure>
      )}
      {predictions.map(({ name, level, classes, boxes }) => (
        <div key={level} role="group" aria-label={name}>
          <h3>
            {!detects && <Swatch colour={colour(level)} />}
            {name}
          </h3>
          {detects && <Found src={src} classes={model.classes} boxes={boxes} />}
          {classes.slice(0, 4).map(({ class: name, score }, rank) => (
            <div key={name} class={rank > 0 ? "meter muted" : "meter"}>
              <div class="row">
                {rank > 0 ? <span>{name}</span> : <strong>{name}</strong>}
                <span class="figure">{percent(score)}</span>
              </div>
              <Bar fraction={score} />
            </div>
          ))}
        </div>
      ))}
    </div>
  );
}

function Found(props: { src: string; classes: string[]; boxes: Schema["PredictedBox"][] }) {
  const { boxes } = props;
  const colourOf = (name: string) => colour(props.classes.indexOf(name));
  const tally = props.classes.flatMap((name) => {
    const found = boxes.filter((box) => box.class === name).length;
    return found ? [{ name: `${name}: ${found}`, colour: colourOf(name) }] : [];
  });
  return (
    <>
      <BoxedImage
        src={props.src}
        alt="The image that was tried"
        boxes={boxes.map((box) => ({
          bounds: box.bounds,
          colour: colourOf(box.class),
          label: `${box.class}, ${percent(box.score)}`,
        }))}
      />
      <Legend entries={tally} />
      <small>
        {plural(boxes.length, "box", "boxes")} with a score of {LEAST_BOX_SCORE} or more
      </small>
    </>
  );
}
