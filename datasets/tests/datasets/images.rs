//! Image formats, checked against Pillow, and images that cannot be read.

use std::fs;
use std::io::Cursor;

use image::{DynamicImage, ImageBuffer, ImageFormat, Luma, RgbImage};
use nestling_datasets::{Image, decode};

use crate::packing::*;
use crate::python::peer;

#[test]
fn every_form_decodes_to_what_pillow_shows() {
    let folder = tempfile::tempdir().unwrap();
    peer("images.py", folder.path());
    let paths = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
    let forms: Vec<_> = paths.filter(|path| path.extension().unwrap() == "image").collect();
    assert!(forms.len() > 70);

    let fault = |path: &std::path::PathBuf| {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let shown = image::open(path.with_extension("png")).unwrap().into_rgb8();
        let found = match decode(&fs::read(path).unwrap(), 3) {
            Ok(found) if (found.width as u32, found.height as u32) == shown.dimensions() => found,
            other => return Some(format!("{name}: {:?}", other.map(|image| image.size()))),
        };
        let errors = found.pixels.iter().zip(shown.iter()).map(|(a, b)| f64::from(a.abs_diff(*b)));
        let mean = errors.sum::<f64>() / found.pixels.len() as f64;
        let tolerance = if name.starts_with("lossy") { 3.0 } else { 0.0 };
        (mean > tolerance).then(|| format!("{name}: off by {mean}"))
    };
    assert_eq!(forms.iter().filter_map(fault).collect::<Vec<_>>(), [""; 0]);
}

fn encoded(image: impl Into<DynamicImage>, format: ImageFormat) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    image.into().write_to(&mut bytes, format).unwrap();
    bytes.into_inner()
}

fn rgb(number: usize) -> RgbImage {
    RgbImage::from_raw(40, 20, picture(number).pixels).unwrap()
}

#[test]
fn the_content_decides_the_format_whatever_the_extension_says() {
    let files = Files::clean()
        .without(|name| name.ends_with("06.png"))
        .with("train/cat/00.png", encoded(rgb(0), ImageFormat::Bmp))
        .with(
            "train/cat/02.png",
            encoded(DynamicImage::from(rgb(2)).into_rgba16(), ImageFormat::Tiff),
        )
        .with("train/cat/04.png", encoded(rgb(4), ImageFormat::WebP))
        .with("train/cat/06", picture(6).png());
    for (_, image) in files.import().is_pets().warns(&[]).samples() {
        assert_eq!(image, picture(number_of(&image)));
    }
}

#[test]
fn an_unreadable_image_is_skipped_by_name() {
    let jpeg = encoded(rgb(30), ImageFormat::Jpeg);
    let files = Files::clean()
        .with("train/cat/empty.jpg", "")
        .with("train/cat/page.JPG", "<html>Not found</html>")
        .with("train/cat/cut.png", &picture(30).png()[..80])
        .with("train/cat/cut.jpg", &jpeg[..jpeg.len() - 30])
        .with("train/dog/phone.heic", "\0\0\0\x18ftypheic");
    let imported = files.import();
    imported.warns(&[
        "train/cat/empty.jpg: skipped, because the file is empty",
        "train/cat/page.JPG: skipped",
        "train/cat/cut.png: skipped",
        "train/cat/cut.jpg: skipped, because the JPEG is cut short",
        "train/dog/phone.heic: skipped, because it is HEIC",
    ]);
    assert!(imported.file == Files::clean().import().file);
}

#[test]
fn a_flood_of_warnings_is_counted() {
    let flood = Files((0..80).map(|at| (format!("train/cat/bad{at}.png"), Vec::new())).collect());
    let warnings = Files::clean().and(flood).import().summary.warnings;
    assert_eq!((warnings.len(), &*warnings[50]), (51, "and 30 more unreadable images"));
}

#[test]
fn a_dataset_is_grey_until_one_image_has_colour_and_may_mix_sizes() {
    let grey =
        |number: usize| Image::from_fn(4, 4, 1 + number % 2 * 2, |_, _, _| number as u8).png();
    let files = Files(
        pets().map(|(number, class)| (format!("{class}/{number}.png"), grey(number))).collect(),
    );
    let summary = files.import().summary;
    assert_eq!((summary.channels, summary.image_size.map(|size| size.width)), (1, Some(4)));

    let wide = Image::from_fn(100, 1280, 3, |_, _, channel| 100 + channel as u8);
    let mixed = files.with("cat/wide.png", wide.png()).import();
    assert_eq!((mixed.summary.channels, mixed.summary.image_size), (3, None));
    for (sample, image) in mixed.samples() {
        let wanted = match sample.name[4..].trim_end_matches(".png").parse::<u8>() {
            Ok(number) => Image::from_fn(4, 4, 3, |_, _, _| number),
            Err(_) => Image::from_fn(50, 640, 3, |_, _, channel| 100 + channel as u8),
        };
        assert!(image == wanted, "{}", sample.name);
    }
}

#[test]
fn a_16_bit_image_that_is_black_in_8_bits_is_pointed_out() {
    let dark = encoded(ImageBuffer::from_pixel(4, 4, Luma([200u16])), ImageFormat::Png);
    Files::clean()
        .with("train/cat/dark.png", dark)
        .import()
        .warns(&["dark.png: it uses a sixteenth"]);
}
