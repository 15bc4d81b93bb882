import { keepPreviousData, useQuery } from "@tanstack/preact-query";
import { useLayoutEffect, useRef } from "preact/hooks";

import { answer, api, type Schema } from "../api/client";
import { colour } from "../charts/colours";
import { count, percent } from "../format";
import { useAddress } from "../ui/address";
import { SelectField } from "../ui/fields";
import { Card, Swatch } from "../ui/layout";
import { Loaded } from "../ui/notice";
import { levelName } from "../words";

interface Props {
  model: string;
  layers: Schema["Layer"][];
  levels: Schema["LevelResult"][];
}

export function Masks({ model, layers, levels }: Props) {
  const address = useAddress();
  const masked = layers.filter((layer) => layer.has_mask);
  // The first layers have too few blocks to show a pattern, and the last too many to see one.
  const usual = masked[Math.floor(masked.length / 4)];
  const layer = masked.find(({ index }) => index === address.whole("layer")) ?? usual;
  if (!layer) return null;
  return (
    <Card
      title="Masks"
      about="The weights that each level keeps. A block has the colour of the sparsest level that keeps it."
      actions={
        <SelectField
          bare
          label="Layer"
          value={String(layer.index)}
          choices={masked.map(({ index, name }) => [String(index), name])}
          onChange={(layer) => address.set({ layer })}
        />
      }
    >
      <LayerMasks model={model} layer={layer.index} levels={levels} />
    </Card>
  );
}

function LayerMasks({ model, layer, levels }: Omit<Props, "layers"> & { layer: number }) {
  const path = { id: model, index: layer };
  const mask = useQuery({
    queryKey: ["mask", path],
    queryFn: () => answer(api.GET("/api/v1/models/{id}/layers/{index}/mask", { params: { path } })),
    placeholderData: keepPreviousData,
    staleTime: Infinity,
    structuralSharing: false,
  });
  return (
    <Loaded query={mask}>
      {(mask) => {
        const [blockRows = 1, blockColumns = 1] = mask.block;
        const aspect = (mask.columns * blockColumns) / (mask.rows * blockRows);
        return (
          <>
            <div class="side-by-side" style={{ "--least": aspect > 3 ? "100%" : "8rem" }}>
              {levels.map((level) => (
                <MaskPicture key={level.level} mask={mask} level={level} aspect={aspect} />
              ))}
            </div>
            <small>
              {count(mask.rows)} × {count(mask.columns)} blocks of {mask.block.join(" × ")} weights.
              Output channels run downwards.
            </small>
          </>
        );
      }}
    </Loaded>
  );
}

function MaskPicture(props: {
  mask: Schema["Mask"];
  level: Schema["LevelResult"];
  aspect: number;
}) {
  const { mask, level, aspect } = props;
  const canvas = useRef<HTMLCanvasElement>(null);
  useLayoutEffect(() => {
    const image = new ImageData(mask.columns, mask.rows);
    const pixels = new DataView(image.data.buffer);
    mask.depths.forEach((depth, at) => {
      if (depth <= level.level) return;
      pixels.setUint32(4 * at, parseInt(`${colour(depth - 1).slice(1)}ff`, 16));
    });
    canvas.current?.getContext("2d")?.putImageData(image, 0, 0);
  }, [mask, level]);
  const kept = mask.depths.filter((depth) => depth > level.level).length / mask.depths.length;
  return (
    <figure>
      <figcaption>
        <Swatch colour={colour(level.level)} />
        <strong>{levelName(level)}</strong> <small>keeps {percent(kept)} of this layer</small>
      </figcaption>
      <canvas
        class="mask"
        ref={canvas}
        role="img"
        aria-label={`The blocks kept at level ${level.level}`}
        width={mask.columns}
        height={mask.rows}
        style={{ aspectRatio: String(aspect), maxWidth: `${22 * aspect}rem` }}
      />
    </figure>
  );
}
