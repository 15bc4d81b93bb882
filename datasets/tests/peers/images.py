"""Saves pictures with Pillow in every form, each beside a plain PNG of what a viewer shows.

`NAME.image` is the form and `NAME.png` what it must decode to. Names that start with `lossy` may
differ from it slightly.
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

FOLDER = Path(sys.argv[1])
ORIENTATION = 0x0112

rows, columns = np.mgrid[:21, :35]
COLOUR = Image.fromarray(np.dstack([rows * 11, columns * 7, 250 - rows * 4 - columns * 3]).astype("u1"))
GREY = COLOUR.convert("L")
ALPHA = Image.fromarray((columns * 255 // 34).astype("u1"))


def save(name: str, image: Image.Image, kind: str, shown: Image.Image, **options: object) -> None:
    image.save(FOLDER / f"{name}-{kind}.image", kind, **options)
    shown.convert("RGB").save(FOLDER / f"{name}-{kind}.png")


def over_white(image: Image.Image) -> Image.Image:
    return Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))


def with_alpha(image: Image.Image) -> Image.Image:
    image = image.copy()
    image.putalpha(ALPHA)
    return image


for kind in ("png", "bmp", "tiff"):
    for name, image in {
        "colour": COLOUR,
        "grey": GREY,
        "palette": COLOUR.quantize(200),
        "small-palette": COLOUR.quantize(12),
        "bilevel": GREY.convert("1"),
    }.items():
        save(name, image, kind, image)
for kind in ("png", "tiff"):
    save("alpha", with_alpha(COLOUR), kind, over_white(with_alpha(COLOUR)))
    save("grey-alpha", with_alpha(GREY), kind, over_white(with_alpha(GREY)))
    save("16-bit", Image.fromarray(np.asarray(GREY).astype("u2") * 257), kind, GREY)
for method in ("tiff_lzw", "tiff_adobe_deflate", "packbits"):
    save(f"colour-{method}", COLOUR, "tiff", COLOUR, compression=method)
    save(f"palette-{method}", COLOUR.quantize(200), "tiff", COLOUR.quantize(200), compression=method)
save("fax", GREY.convert("1"), "tiff", GREY.convert("1"), compression="group4")
save("cmyk", COLOUR.convert("CMYK"), "tiff", COLOUR)
save("colour", COLOUR, "webp", COLOUR, lossless=True)
save("alpha", with_alpha(COLOUR), "webp", over_white(with_alpha(COLOUR)), lossless=True)

keyed = COLOUR.quantize(12)
keyed.info["transparency"] = 3
save("palette-alpha", keyed, "png", over_white(keyed))

save("lossy", COLOUR, "webp", COLOUR, quality=98)
save("lossy", COLOUR, "jpeg", COLOUR, quality=98)
save("lossy-progressive", COLOUR, "jpeg", COLOUR, quality=98, progressive=True)
save("lossy-restarts", COLOUR, "jpeg", COLOUR, quality=98, restart_marker_blocks=1)
save("lossy-grey", GREY, "jpeg", GREY, quality=98)
save("lossy-cmyk", COLOUR.convert("CMYK"), "jpeg", COLOUR, quality=98)
save("lossy-jpeg", COLOUR, "tiff", COLOUR, compression="jpeg", quality=98)
save("lossy-stereo", COLOUR, "mpo", COLOUR, quality=98, save_all=True, append_images=[GREY])

for orientation in range(1, 9):
    turned = COLOUR.copy()
    exif = turned.getexif()
    exif[ORIENTATION] = orientation
    upright = ImageOps.exif_transpose(turned)
    save(f"lossy-turned-{orientation}", COLOUR, "jpeg", upright, exif=exif, quality=98)
    save(f"turned-{orientation}", COLOUR, "png", upright, exif=exif)
    save(f"turned-{orientation}", COLOUR, "webp", upright, exif=exif, lossless=True)
    save(f"turned-{orientation}", COLOUR, "tiff", upright, exif=exif)

# A 48-megapixel photo, from a phone that was held on its side.
exif = Image.Exif()
exif[ORIENTATION] = 6
photo = COLOUR.resize((8000, 6000), Image.Resampling.BILINEAR)
small = photo.resize((640, 480), Image.Resampling.BILINEAR).transpose(Image.Transpose.ROTATE_270)
save("lossy-photo", photo, "jpeg", small, exif=exif, quality=90)
