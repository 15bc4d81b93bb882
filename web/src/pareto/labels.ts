/** Finds room for the words beside points. */

export interface Box {
  left: number;
  top: number;
  right: number;
  bottom: number;
}

export interface Spot {
  x: number;
  y: number;
}

/** Enough for a line of text at 11 pixels, without measuring it. */
export const textWidth = (text: string) => text.length * 6.6;
const HEIGHT = 12;
const POINT_RADIUS = 6;

/** Lines rise to the right, so above left and below right are the likeliest to be clear. */
const DIRECTIONS = [
  [-0.6, -1],
  [0.7, 1],
  [0, -1.15],
  [0, 1.15],
  [1.2, 0],
  [-1.2, 0],
] as const;

const overlap = (a: Box, b: Box) =>
  a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

const inside = (a: Box, b: Box) =>
  a.left >= b.left && a.right <= b.right && a.top >= b.top && a.bottom <= b.bottom;

const around = ({ x, y }: Spot, halfWidth: number, halfHeight: number): Box => ({
  left: x - halfWidth,
  right: x + halfWidth,
  top: y - halfHeight,
  bottom: y + halfHeight,
});

/** Moves each label, in order, to a place that covers no point or label, or else drops it. */
export function placeLabels<T extends Spot & { text: string }>(
  labels: T[],
  points: Spot[],
  frame: Box,
): T[] {
  const taken = points.map((point) => around(point, POINT_RADIUS, POINT_RADIUS));
  return labels.flatMap((label) => {
    const halfWidth = textWidth(label.text) / 2 + 1;
    for (const [dx, dy] of DIRECTIONS) {
      const spot = { x: label.x + dx * (halfWidth + POINT_RADIUS), y: label.y + dy * 16 };
      const box = around(spot, halfWidth, HEIGHT / 2);
      if (inside(box, frame) && !taken.some((other) => overlap(box, other))) {
        taken.push(box);
        return [{ ...label, ...spot }];
      }
    }
    return [];
  });
}
