import { keepPreviousData, useQuery } from "@tanstack/preact-query";

import { answer, api, sampleUrl, type Schema } from "../api/client";
import { colour } from "../charts/colours";
import { plural } from "../format";
import { useAddress } from "../ui/address";
import { BoxedImage } from "../ui/boxed-image";
import { Segments, SelectField } from "../ui/fields";
import { Card } from "../ui/layout";
import { Loaded } from "../ui/notice";
import { Pager } from "../ui/table";
import { choicesOf, keysOf, SPLITS } from "../words";

export function Gallery({ dataset }: { dataset: Schema["Dataset"] }) {
  const { id, classes, task } = dataset;
  const address = useAddress();
  const split = address.oneOf("split", keysOf(SPLITS)) ?? "train";
  const chosen = address.oneOf("class", classes);
  const paging = address.paging(task === "detection" ? 12 : 40);
  const query = {
    offset: paging.offset,
    limit: paging.limit,
    class: chosen === undefined ? undefined : classes.indexOf(chosen),
  };
  const samples = useQuery({
    queryKey: ["samples", id, split, query],
    queryFn: () =>
      answer(
        api.GET("/api/v1/datasets/{id}/samples/{split}", {
          params: { path: { id, split }, query },
        }),
      ),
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
        choices={[["", "All classes"], ...classes.map((name) => [name, name] as const)]}
        onChange={(name) => address.filter({ class: name })}
      />
    </>
  );
  return (
    <Card title="Images" actions={filters}>
      <Loaded query={samples}>
        {({ items, total }) => (
          <>
            {total === 0 && <p class="muted">This split has no such images.</p>}
            <ul class={`gallery ${task}`}>
              {items.map((sample) => (
                <Thumbnail key={`${sample.split}/${sample.index}`} {...{ dataset, sample }} />
              ))}
            </ul>
            <Pager paging={paging} total={total} />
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
