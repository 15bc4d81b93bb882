import { keepPreviousData, useQuery } from "@tanstack/preact-query";

import { answer, api, sampleUrl, type Schema } from "../api/client";
import type { QueryOf } from "../api/queries";
import { colour } from "../charts/colours";
import { plural } from "../format";
import { useAddress } from "../ui/address";
import { BoxedImage } from "../ui/boxed-image";
import { Segments, SelectField } from "../ui/fields";
import { Card } from "../ui/layout";
import { Loaded } from "../ui/notice";
import { Pager } from "../ui/table";
import { choicesOf, keysOf, SPLITS } from "../words";

type SampleQuery = QueryOf<"/api/v1/datasets/{id}/samples/{split}">;

const ON_A_PAGE = { classification: 42, detection: 12 };

async function samplesOf(id: string, split: Schema["Split"], queries: SampleQuery[]) {
  const route = "/api/v1/datasets/{id}/samples/{split}";
  const pages = await Promise.all(
    queries.map((query) => answer(api.GET(route, { params: { path: { id, split }, query } }))),
  );
  return { items: pages.flatMap((page) => page.items), total: pages[0]?.total ?? 0 };
}

function fewOfEach(classes: string[], room: number): SampleQuery[] {
  const shown = classes.slice(0, room);
  return shown.map((_, at) => ({ class: at, limit: Math.floor(room / shown.length) }));
}

export function Gallery({ dataset }: { dataset: Schema["Dataset"] }) {
  const { id, classes, task } = dataset;
  const address = useAddress();
  const split = address.oneOf("split", keysOf(SPLITS)) ?? "train";
  const chosen = address.oneOf("class", classes);
  const paging = address.paging(ON_A_PAGE[task]);
  const query = {
    offset: paging.offset,
    limit: paging.limit,
    class: chosen === undefined ? undefined : classes.indexOf(chosen),
  };
  // Images come sorted by class, so a page of them all would show only the first class.
  const sorted = task === "classification";
  const overview = sorted && chosen === undefined;
  const queries = overview ? fewOfEach(classes, paging.limit) : [query];
  const samples = useQuery({
    queryKey: ["samples", id, split, queries],
    queryFn: () => samplesOf(id, split, queries),
    placeholderData: keepPreviousData,
  });
  const filters = (
    <>
      <Segments
        label="Split"
        value={split}
        choices={choicesOf(SPLITS)}
        onChange={(split) => address.filter({ split })}
      />
      <SelectField
        bare
        label="Class"
        value={chosen ?? ""}
        choices={[
          ["", sorted ? "A few of each class" : "All classes"],
          ...classes.map((name) => [name, name] as const),
        ]}
        onChange={(name) => address.filter({ class: name })}
      />
    </>
  );
  return (
    <Card title="Images" actions={filters}>
      <Loaded query={samples}>
        {({ items, total }) => (
          <>
            {items.length === 0 && <p class="muted">This split has no such images.</p>}
            <ul class={`gallery ${task}`}>
              {items.map((sample) => (
                <Thumbnail key={`${sample.split}/${sample.index}`} {...{ dataset, sample }} />
              ))}
            </ul>
            {!overview && <Pager paging={paging} total={total} />}
          </>
        )}
      </Loaded>
    </Card>
  );
}

function Thumbnail({ dataset, sample }: { dataset: Schema["Dataset"]; sample: Schema["Sample"] }) {
  const { label, boxes, name, size } = sample;
  return (
    <li title={name}>
      <BoxedImage
        src={sampleUrl(dataset.id, sample.split, sample.index)}
        alt={name}
        size={size}
        boxes={boxes.map((box) => ({
          bounds: box.bounds,
          colour: colour(box.class),
          label: dataset.classes[box.class] ?? "",
        }))}
      />
      <small>{label == null ? plural(boxes.length, "box", "boxes") : dataset.classes[label]}</small>
    </li>
  );
}
