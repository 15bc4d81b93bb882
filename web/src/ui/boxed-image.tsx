import type { Schema } from "../api/client";

export interface DrawnBox {
  bounds: Schema["Bounds"];
  colour: string;
  label: string;
}

interface Props {
  src: string;
  alt: string;
  boxes: DrawnBox[];
  /** Holds the image's place until it has loaded. */
  size?: Schema["ImageSize"];
}

export function BoxedImage({ src, alt, boxes, size }: Props) {
  const share = (fraction: number) => `${fraction * 100}%`;
  return (
    <div class="boxed">
      <img src={src} alt={alt} loading="lazy" {...size} />
      {boxes.map(({ bounds, colour, label }, at) => (
        <span
          key={at}
          title={label}
          style={{
            color: colour,
            inset: [bounds.top, 1 - bounds.right, 1 - bounds.bottom, bounds.left]
              .map(share)
              .join(" "),
          }}
        />
      ))}
    </div>
  );
}
