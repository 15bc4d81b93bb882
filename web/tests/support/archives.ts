/** Tiny datasets, drawn pixel by pixel. */

type Colour = readonly [red: number, green: number, blue: number];

/** A square BMP. The side must be a multiple of 4, so that rows need no padding. */
function bmp(side: number, paint: (x: number, y: number) => Colour): Buffer {
  const HEADER = 54;
  const file = Buffer.alloc(HEADER + 3 * side * side);
  file.write("BM");
  file.writeUInt32LE(file.length, 2);
  file.writeUInt32LE(HEADER, 10);
  file.writeUInt32LE(40, 14);
  file.writeInt32LE(side, 18);
  // A negative height puts the top row first.
  file.writeInt32LE(-side, 22);
  file.writeUInt16LE(1, 26);
  file.writeUInt16LE(24, 28);
  for (let at = 0; at < side * side; at++) {
    const [red, green, blue] = paint(at % side, Math.floor(at / side));
    file.set([blue, green, red], HEADER + 3 * at);
  }
  return file;
}

function tar(files: [name: string, content: Buffer][]): Buffer {
  const entries = files.flatMap(([name, content]) => {
    const header = Buffer.alloc(512);
    header.write(name);
    header.write("0000644", 100);
    header.write(content.length.toString(8).padStart(11, "0"), 124);
    header.write(`${" ".repeat(8)}0`, 148);
    header.write("ustar\x0000", 257);
    const sum = header.reduce((sum, byte) => sum + byte, 0);
    header.write(`${sum.toString(8).padStart(6, "0")}\0`, 148);
    return [header, content, Buffer.alloc(-content.length & 511)];
  });
  return Buffer.concat([...entries, Buffer.alloc(1024)]);
}

const times = (length: number) => Array.from({ length }, (_, at) => at);

/** It would run a script, and leave an element behind, if it were ever taken for markup. */
export const MARKUP = '<img src=x onerror="console.error(1)">';

export const CLASSES = ["red", "green", MARKUP];
export const IMAGES_A_CLASS = { train: 32, val: 4, test: 6 };

/** Noise in which the channel of the class is the brightest. No two seeds give the same image. */
export function photo(label: number, seed: number): Buffer {
  return bmp(16, (x, y) => {
    const shade = (channel: number) =>
      (channel === label ? 150 : 0) + ((seed * (x + 1) + 31 * y + 7 * channel) % 101);
    return [shade(0), shade(1), shade(2)];
  });
}

/** Folders of classes, with one file that is no image. */
export function photos(): Buffer {
  let seed = 0;
  const files = CLASSES.flatMap((name, label) =>
    Object.entries(IMAGES_A_CLASS).flatMap(([split, images]) =>
      times(images).map((at): [string, Buffer] => [
        `${split}/${name}/${at}.bmp`,
        photo(label, seed++),
      ]),
    ),
  );
  return tar([...files, ["train/red/broken.png", Buffer.from("not an image")]]);
}

/** Where the square is in every image of {@link squares}, in fractions of the side. */
export const SQUARE = { left: 0.125, top: 0.25, size: 0.5 };

/** A detection dataset in YOLO's layout. */
export function squares(): Buffer {
  const { left, top, size } = SQUARE;
  const within = (at: number, start: number) => at / 32 >= start && at / 32 < start + size;
  const label = Buffer.from(`0 ${left + size / 2} ${top + size / 2} ${size} ${size}\n`);
  const files = times(24).flatMap((at): [string, Buffer][] => {
    const split = at < 16 ? "train" : at < 20 ? "val" : "test";
    const image = bmp(32, (x, y) =>
      within(x, left) && within(y, top) ? [250, 200, at] : [at, 0, 0],
    );
    return [
      [`images/${split}/${at}.bmp`, image],
      [`labels/${split}/${at}.txt`, label],
    ];
  });
  return tar([...files, ["classes.txt", Buffer.from("square\n")]]);
}
