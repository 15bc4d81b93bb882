//! Putting boxes, as a label file gives them, onto the upright image.

use image::metadata::Orientation;
use nestling_api::board::grouped;
use nestling_api::dataset::{Bounds, ImageSize, LabelledBox};

use crate::decode::steps;
use crate::warnings::Warnings;

/// One image's boxes, as written.
#[derive(Clone, Debug)]
pub(crate) struct Annotation {
    /// The label file.
    pub file: String,
    pub units: Units,
    pub boxes: Vec<WrittenBox>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Units {
    Fractions,
    /// From 0, of an image whose width and height the label file may state.
    Pixels(Option<[f64; 2]>),
    /// The same, but counted from 1 and with the last pixel inside the box.
    VocPixels(Option<[f64; 2]>),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct WrittenBox {
    pub class: u32,
    /// Two opposite corners: x, y, x, y.
    pub corners: [f64; 4],
    pub difficult: bool,
}

/// The image that an annotation is for.
pub(crate) struct Canvas<'a> {
    pub name: &'a str,
    pub stored: ImageSize,
    pub orientation: Orientation,
}

/// Which way up an image with an EXIF rotation was when it was labelled. Tools differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Frame {
    Upright,
    Stored,
}

/// How many of a dataset's boxes reach well past their image. A few do in any dataset, but many are
/// the sign of numbers in another order than the layout's, such as corners where sizes belong.
#[derive(Default)]
pub(crate) struct Overhang {
    boxes: u64,
    cut: u64,
    example: Option<String>,
}

impl Overhang {
    fn count(&mut self, share_inside: f32, file: &str) {
        self.boxes += 1;
        if share_inside < 0.8 {
            self.cut += 1;
            self.example.get_or_insert_with(|| file.to_owned());
        }
    }

    pub fn review(self, warnings: &mut Warnings) {
        if let Some(file) = self.example.filter(|_| self.cut >= 5 && self.cut * 5 >= self.boxes) {
            let warning = format!(
                "{} of {} boxes reach well past their image, as in {file}; their numbers may be in \
                 another order than the layout's, so check them in the dashboard",
                grouped(self.cut),
                grouped(self.boxes)
            );
            warnings.add("overhanging boxes", warning);
        }
    }
}

impl Canvas<'_> {
    fn size(&self, frame: Frame) -> [f64; 2] {
        let [width, height] = [self.stored.width, self.stored.height].map(f64::from);
        let (is_swapped, ..) = steps(self.orientation);
        if is_swapped && frame == Frame::Upright { [height, width] } else { [width, height] }
    }
}

impl Annotation {
    fn stated_size(&self) -> Option<[f64; 2]> {
        match self.units {
            Units::Fractions => None,
            Units::Pixels(size) | Units::VocPixels(size) => size,
        }
        .filter(|size| size.iter().all(|&side| side >= 1.0))
    }

    fn fits(&self, size: [f64; 2]) -> bool {
        let inside =
            |written: &WrittenBox| (0..4).all(|at| written.corners[at] <= size[at % 2] + 1.0);
        self.boxes.iter().all(inside)
    }

    /// The frame, if the stated size or the boxes' reach tells it. Only a quarter turn of an oblong
    /// image can be told.
    pub fn evident_frame(&self, canvas: &Canvas) -> Option<Frame> {
        let suits = |frame| {
            let size @ [width, height] = canvas.size(frame);
            match self.stated_size() {
                Some([across, down]) => across.total_cmp(&down) == width.total_cmp(&height),
                None => self.fits(size),
            }
        };
        match (suits(Frame::Upright), suits(Frame::Stored)) {
            (true, false) => Some(Frame::Upright),
            (false, true) => Some(Frame::Stored),
            _ => None,
        }
    }

    /// The boxes on the upright image, or `None` if there is no telling where they belong.
    ///
    /// `usual` is the frame that the dataset's other images show, if they do.
    pub fn place(
        &self,
        canvas: &Canvas,
        usual: Option<Frame>,
        classes: &[String],
        overhang: &mut Overhang,
        warnings: &mut Warnings,
    ) -> Option<Vec<LabelledBox>> {
        let frame = self.evident_frame(canvas).or(usual).unwrap_or_else(|| {
            if canvas.orientation != Orientation::NoTransforms && !self.boxes.is_empty() {
                let warning = format!(
                    "{}: it has an EXIF rotation, and its boxes were taken as drawn on the upright \
                     image; check them in the dashboard",
                    canvas.name
                );
                warnings.add("rotated images", warning);
            }
            Frame::Upright
        });
        let extent = self.extent(canvas, frame, warnings)?;
        let turn =
            if frame == Frame::Stored { canvas.orientation } else { Orientation::NoTransforms };
        let first = if matches!(self.units, Units::VocPixels(_)) { 1.0 } else { 0.0 };
        let in_pixels = !matches!(self.units, Units::Fractions);

        let mut placed = Vec::new();
        for &WrittenBox { class, corners: [x0, y0, x1, y1], difficult } in &self.boxes {
            let whole = Bounds {
                left: ((x0.min(x1) - first) / extent[0]) as f32,
                top: ((y0.min(y1) - first) / extent[1]) as f32,
                right: (x0.max(x1) / extent[0]) as f32,
                bottom: (y0.max(y1) / extent[1]) as f32,
            };
            let fault = match whole.intersection(Bounds::WHOLE) {
                _ if x0 == x1 || y0 == y1 => "has no area and was dropped",
                _ if in_pixels && x0.max(x1).max(y0).max(y1) <= 1.0 => {
                    "is in fractions, not pixels, and was dropped"
                }
                None => "lies outside the image and was dropped",
                Some(inside) => {
                    placed.push(LabelledBox { class, bounds: turned(inside, turn), difficult });
                    overhang.count(inside.area() / whole.area(), &self.file);
                    if inside.area() >= whole.area() / 4.0 {
                        continue;
                    }
                    "lies mostly outside the image and was cut to it"
                }
            };
            let [x0, y0, x1, y1] = [x0, y0, x1, y1].map(|value| value as f32);
            let warning = format!(
                "{}: the `{}` box from ({x0}, {y0}) to ({x1}, {y1}) of {} {fault}",
                self.file,
                classes[class as usize],
                crate::path::name(canvas.name),
            );
            warnings.add("faulty boxes", warning);
        }
        Some(placed)
    }

    /// The width and height of the image, in the units of the boxes.
    fn extent(&self, canvas: &Canvas, frame: Frame, warnings: &mut Warnings) -> Option<[f64; 2]> {
        let actual @ [width, height] = canvas.size(frame);
        let stated @ [across, down] = match (self.units, self.stated_size()) {
            (Units::Fractions, _) => return Some([1.0, 1.0]),
            (_, Some(stated)) if stated != actual && !self.boxes.is_empty() => stated,
            _ => return Some(actual),
        };
        let mismatch = format!("it is {width} x {height} and {} says {across} x {down}", self.file);
        let (extent, outcome) = if !self.fits(stated) && self.fits(actual) {
            (actual, "the boxes fit only the image, and were kept as they are")
        } else if stated == [height, width] {
            let reason = format!("{mismatch}; it seems to have been turned since it was labelled");
            warnings.skip("turned images", canvas.name, &reason);
            return None;
        } else {
            (stated, "the boxes were scaled to the image")
        };
        warnings.add("images of another size", format!("{}: {mismatch}; {outcome}", canvas.name));
        Some(extent)
    }
}

fn turned(
    Bounds { mut left, mut top, mut right, mut bottom }: Bounds,
    turn: Orientation,
) -> Bounds {
    let (swap, mirror_across, mirror_down) = steps(turn);
    if swap {
        (left, top, right, bottom) = (top, left, bottom, right);
    }
    if mirror_across {
        (left, right) = (1.0 - right, 1.0 - left);
    }
    if mirror_down {
        (top, bottom) = (1.0 - bottom, 1.0 - top);
    }
    Bounds { left, top, right, bottom }
}
