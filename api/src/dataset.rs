//! What a dataset holds: its task, splits, classes and boxes.

use std::fmt;
use std::ops::{Index, IndexMut};
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// What a dataset's labels teach.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum DatasetTask {
    /// One class an image.
    Classification,
    /// Any number of boxes an image.
    Detection,
}

impl fmt::Display for DatasetTask {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Classification => "classification",
            Self::Detection => "detection",
        })
    }
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Split {
    Train,
    Val,
    Test,
}

impl Split {
    pub const ALL: [Split; 3] = [Self::Train, Self::Val, Self::Test];

    pub fn name(self) -> &'static str {
        match self {
            Self::Train => "train",
            Self::Val => "val",
            Self::Test => "test",
        }
    }
}

impl fmt::Display for Split {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Split {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let found = Self::ALL.into_iter().find(|split| split.name() == text);
        found.ok_or_else(|| format!("`{text}` is not train, val or test"))
    }
}

/// A count for each split.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct SplitCounts {
    pub train: u64,
    pub val: u64,
    pub test: u64,
}

impl SplitCounts {
    pub fn total(self) -> u64 {
        self.train + self.val + self.test
    }
}

impl Index<Split> for SplitCounts {
    type Output = u64;

    fn index(&self, split: Split) -> &u64 {
        match split {
            Split::Train => &self.train,
            Split::Val => &self.val,
            Split::Test => &self.test,
        }
    }
}

impl IndexMut<Split> for SplitCounts {
    fn index_mut(&mut self, split: Split) -> &mut u64 {
        match split {
            Split::Train => &mut self.train,
            Split::Val => &mut self.val,
            Split::Test => &mut self.test,
        }
    }
}

/// How an image is brought to a network's input size.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Resize {
    /// Keep the shape, fill the input, and cut equal margins off the longer direction.
    Crop,
    /// Keep the shape and the whole image, centred between black bars.
    Fit,
    /// Keep the whole image and fill the input, changing the shape.
    Stretch,
}

impl Resize {
    /// Cropping would cut objects off, so a detector stretches.
    pub fn default_for(task: DatasetTask) -> Self {
        match task {
            DatasetTask::Classification => Self::Crop,
            DatasetTask::Detection => Self::Stretch,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Crop => "crop",
            Self::Fit => "fit",
            Self::Stretch => "stretch",
        }
    }
}

impl fmt::Display for Resize {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Resize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let found = [Self::Crop, Self::Fit, Self::Stretch].into_iter().find(|m| m.name() == text);
        found.ok_or_else(|| format!("`{text}` is not crop, fit or stretch"))
    }
}

/// In pixels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct ImageSize {
    pub height: u32,
    pub width: u32,
}

/// A rectangle, in fractions of its image's width and height from the top left corner.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Bounds {
    pub left: f32,
    pub top: f32,
    pub right: f32,
    pub bottom: f32,
}

impl Bounds {
    /// The whole image.
    pub const WHOLE: Bounds = Bounds { left: 0.0, top: 0.0, right: 1.0, bottom: 1.0 };

    pub fn width(self) -> f32 {
        (self.right - self.left).max(0.0)
    }

    pub fn height(self) -> f32 {
        (self.bottom - self.top).max(0.0)
    }

    pub fn area(self) -> f32 {
        self.width() * self.height()
    }

    /// What lies in both, if that has any area.
    pub fn intersection(self, other: Bounds) -> Option<Bounds> {
        let both = Bounds {
            left: self.left.max(other.left),
            top: self.top.max(other.top),
            right: self.right.min(other.right),
            bottom: self.bottom.min(other.bottom),
        };
        (both.area() > 0.0).then_some(both)
    }

    /// Intersection over union.
    pub fn iou(self, other: Bounds) -> f32 {
        self.intersection(other)
            .map_or(0.0, |both| both.area() / (self.area() + other.area() - both.area()))
    }
}

/// A labelled box.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LabelledBox {
    /// An index into the dataset's classes.
    pub class: u32,
    pub bounds: Bounds,
    /// Scoring neither asks for a difficult object nor punishes finding it.
    pub difficult: bool,
}

/// One image of a dataset, without its pixels.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Sample {
    pub split: Split,
    pub index: u64,
    /// Its file in the archive.
    pub name: String,
    pub size: ImageSize,
    /// An index into the dataset's classes. Only classification has one.
    pub label: Option<u32>,
    /// Only detection has any.
    pub boxes: Vec<LabelledBox>,
}

/// What an import found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct DatasetSummary {
    pub task: DatasetTask,
    /// The layout that was recognised: `folders`, `csv`, `edge-impulse`, `cifar`, `idx`, `voc`,
    /// `coco` or `yolo`.
    pub format: String,
    pub classes: Vec<String>,
    pub samples: SplitCounts,
    /// For each class, its images (classification) or its boxes (detection).
    pub class_counts: Vec<SplitCounts>,
    /// 1 if every image is grey, otherwise 3.
    pub channels: u32,
    /// The size of every image, if they all have the same.
    pub image_size: Option<ImageSize>,
    pub warnings: Vec<String>,
}
