//! Filling in a job's defaults and checking its rules.

use std::fmt::Display;
use std::ops::RangeInclusive;

use crate::FieldError;
use crate::board::{Board, DEFAULT_BOARD};
use crate::catalog::Dataset;
use crate::dataset::{DatasetSummary, DatasetTask, Resize, Split};
use crate::spec::{Allocation, Arch, Budget, JobRequest, JobSpec, Method, Quantisation, Recipe};

pub const MAX_LEVELS: usize = 16;
pub const MAX_NAME_CHARS: usize = 200;
pub const WIDTHS: RangeInclusive<f64> = 0.05..=4.0;
pub const DEFAULT_SPARSITIES: [f64; 3] = [0.7, 0.8, 0.9];
const DEFAULT_SLIMMABLE_WIDTHS: [f64; 3] = [1.0, 0.75, 0.5];
const INPUT_SIDES: RangeInclusive<u32> = 12..=640;
/// The default number of epochs comes to about this many steps.
const DEFAULT_STEPS: u64 = 3000;

/// Checks a name that a user gave to something.
pub fn check_name(field: &str, name: &str) -> Result<(), FieldError> {
    let fault = if name.trim_matches(|c: char| c == '.' || c.is_whitespace()).is_empty() {
        "is empty".to_owned()
    } else if name.chars().count() > MAX_NAME_CHARS {
        format!("is longer than {MAX_NAME_CHARS} characters")
    } else if name.chars().any(char::is_control) {
        "has a control character".to_owned()
    } else {
        return Ok(());
    };
    Err(FieldError::new(field, fault).help("give a short name on one line"))
}

/// The board of this name, or an error that lists the boards.
pub fn board(field: &str, name: &str) -> Result<&'static Board, FieldError> {
    Board::named(name).ok_or_else(|| {
        FieldError::new(field, format!("there is no board called {name:?}"))
            .help(format!("choose from {}", Board::names().join(", ")))
    })
}

impl JobRequest {
    /// The job that this request asks for on `dataset`, or everything that is wrong with it.
    ///
    /// With a budget, `width` and `sparsities` are left at their defaults for a search to replace.
    pub fn resolve(&self, dataset: &Dataset) -> Result<JobSpec, Vec<FieldError>> {
        let spec = self.with_defaults(dataset);
        let mut faults = Faults::default();
        faults.network(&spec, &dataset.summary);
        faults.levels(&spec);
        faults.training(&spec);
        faults.data(&spec, &dataset.summary);
        faults.placement(&spec);
        if let Some(budget) = &spec.budget {
            faults.budget(budget, self, &spec);
        }
        if faults.0.is_empty() { Ok(spec) } else { Err(faults.0) }
    }

    fn with_defaults(&self, dataset: &Dataset) -> JobSpec {
        let summary = &dataset.summary;
        let detection = summary.task == DatasetTask::Detection;
        let images = training_images(summary, self.classes.as_deref());
        let batch_size = self.batch_size.unwrap_or(match images {
            ..500 => 16,
            500..5000 => 32,
            _ if detection => 32,
            _ => 128,
        });
        let steps_an_epoch = (images / u64::from(batch_size.max(1))).max(1);
        let own_size = summary.image_size.map(|size| [size.height, size.width]);
        let input_size = match own_size.filter(|sides| sides.iter().all(|&side| side <= 64)) {
            _ if detection => [160, 160],
            Some(sides) => sides.map(|side| side.max(*INPUT_SIDES.start())),
            None => [64, 64],
        };
        let arch =
            self.arch.unwrap_or(if detection { Arch::SsdMobileNetV2 } else { Arch::MobileNetV1 });
        let method = self.method.unwrap_or(Method::Nested);
        let slimmable = method == Method::Slimmable;
        let width_fractions =
            self.width_fractions.clone().or(slimmable.then(|| DEFAULT_SLIMMABLE_WIDTHS.to_vec()));
        let sparsities = self.sparsities.clone().unwrap_or_else(|| match method {
            Method::Nested | Method::Dsnn => DEFAULT_SPARSITIES.to_vec(),
            Method::SingleSparse => vec![DEFAULT_SPARSITIES[0]],
            Method::Dense => vec![0.0],
            Method::Slimmable => vec![0.0; width_fractions.as_ref().map_or(0, Vec::len)],
        });
        let mut boards = self.boards.clone().unwrap_or_default();
        let budget = self.budget.clone().map(|mut budget| {
            let first = boards.first().map_or(DEFAULT_BOARD, String::as_str).to_owned();
            let board = budget.board.get_or_insert(first);
            if !boards.contains(board) {
                boards.push(board.clone());
            }
            budget.latency_ms.sort_by(|a, b| b.total_cmp(a));
            budget
        });
        if self.boards.is_none() && boards.is_empty() {
            boards.push(DEFAULT_BOARD.to_owned());
        }
        let mut spec = JobSpec {
            dataset: dataset.id,
            name: String::new(),
            arch,
            width: self.width.unwrap_or(if arch == Arch::SsdMobileNetV2 { 0.35 } else { 0.25 }),
            sparsities,
            block: self.block.unwrap_or([1, 2]),
            epochs: self.epochs.unwrap_or((DEFAULT_STEPS / steps_an_epoch).clamp(10, 150) as u32),
            seed: self.seed.unwrap_or(0),
            method,
            boards,
            priority: self.priority.unwrap_or(0),
            input_size: self.input_size.unwrap_or(input_size),
            resize: self.resize.unwrap_or(Resize::default_for(summary.task)),
            recipe: self.recipe.unwrap_or(Recipe::Default),
            batch_size,
            learning_rate: self.learning_rate,
            augment: self.augment.unwrap_or_default(),
            prune: self.prune,
            quantisation: self.quantisation.unwrap_or(Quantisation::PerChannel),
            classes: self.classes.clone(),
            init_from: self.init_from,
            width_fractions,
            allocation: self.allocation.unwrap_or(Allocation::Uniform),
            budget,
        };
        spec.name = self.name.clone().unwrap_or_else(|| spec.default_name());
        spec
    }
}

impl JobSpec {
    /// The name of a job that was given none.
    pub fn default_name(&self) -> String {
        format!("{} {} {}", self.arch, self.width, self.method)
    }
}

fn training_images(summary: &DatasetSummary, kept: Option<&[String]>) -> u64 {
    match kept.filter(|_| summary.task == DatasetTask::Classification) {
        None => summary.samples.train,
        Some(kept) => {
            let counts = summary.classes.iter().zip(&summary.class_counts);
            counts.filter(|(name, _)| kept.contains(name)).map(|(_, counts)| counts.train).sum()
        }
    }
}

fn repeated<T: PartialEq>(items: &[T]) -> Option<&T> {
    items.iter().enumerate().find(|(at, item)| items[..*at].contains(item)).map(|(_, item)| item)
}

#[derive(Default)]
struct Faults(Vec<FieldError>);

impl Faults {
    fn add(&mut self, field: &str, message: impl Into<String>, help: impl Into<String>) {
        self.0.push(FieldError::new(field, message).help(help));
    }

    fn within<T: PartialOrd + Display>(&mut self, field: &str, value: T, range: RangeInclusive<T>) {
        if !range.contains(&value) {
            let help = format!("give a value from {} to {}", range.start(), range.end());
            self.add(field, format!("{value} is out of range"), help);
        }
    }

    fn network(&mut self, spec: &JobSpec, summary: &DatasetSummary) {
        match (spec.arch == Arch::SsdMobileNetV2, summary.task) {
            (true, DatasetTask::Classification) => self.add(
                "arch",
                format!("{} finds boxes, and this dataset has none", spec.arch),
                "choose mobilenetv1 or resnet9",
            ),
            (false, DatasetTask::Detection) => self.add(
                "arch",
                format!("{} classifies whole images, and this dataset has boxes", spec.arch),
                "choose ssd-mobilenetv2",
            ),
            _ => {}
        }
        self.within("width", spec.width, WIDTHS);
        for side in spec.block {
            self.within("block", side, 1..=16);
        }
        for side in spec.input_size {
            self.within("input_size", side, INPUT_SIDES);
        }
        self.0.dedup();
    }

    fn levels(&mut self, spec: &JobSpec) {
        const FIELD: &str = "sparsities";
        let (sparsities, method) = (&spec.sparsities, spec.method);
        let levels = spec.width_fractions.as_ref().map_or(1, Vec::len);
        match (&spec.width_fractions, method) {
            (Some(fractions), Method::Slimmable) => {
                let falling =
                    fractions.is_sorted_by(|a, b| a > b) && fractions.last() >= Some(&0.05);
                if fractions.first() != Some(&1.0) || !falling || levels > MAX_LEVELS {
                    let message = format!("must be up to {MAX_LEVELS} fractions, falling from 1");
                    self.add(
                        "width_fractions",
                        message,
                        "write them as [1, 0.75, 0.5], none below 0.05",
                    );
                }
            }
            (Some(_), _) => self.add(
                "width_fractions",
                format!("a {method} model has one width"),
                "use `width`, or the method slimmable",
            ),
            (None, _) => {}
        }
        if matches!(method, Method::Dense | Method::Slimmable) {
            if sparsities.len() != levels || sparsities.iter().any(|&sparsity| sparsity != 0.0) {
                let help = "leave `sparsities` out, or choose the method nested";
                self.add(FIELD, format!("a {method} model is not pruned"), help);
            }
            if spec.allocation != Allocation::Uniform {
                let help = "leave `allocation` out";
                self.add("allocation", format!("a {method} model is not pruned"), help);
            }
        } else if !(1..=MAX_LEVELS).contains(&sparsities.len()) {
            let help = format!("give from 1 to {MAX_LEVELS}, such as [0.7, 0.8, 0.9]");
            self.add(FIELD, format!("has {} levels", sparsities.len()), help);
        } else if let Some(bad) = sparsities.iter().find(|s| !(0.0..1.0).contains(*s)) {
            let help = "a sparsity is the share of weights that a level drops: 70 % is 0.7";
            self.add(FIELD, format!("{bad} is not from 0 to below 1"), help);
        } else if !sparsities.is_sorted_by(|a, b| a < b) {
            let mut sorted = sparsities.clone();
            sorted.sort_by(f64::total_cmp);
            sorted.dedup();
            self.add(FIELD, "must be strictly rising", format!("write them as {sorted:?}"));
        } else if method == Method::SingleSparse && sparsities.len() > 1 {
            let help = "give one sparsity, or choose the method nested";
            self.add(FIELD, "a single-sparse model has one level", help);
        }
    }

    fn training(&mut self, spec: &JobSpec) {
        self.within("epochs", spec.epochs, 1..=10_000);
        self.within("batch_size", spec.batch_size, 16..=1024);
        if !spec.batch_size.is_multiple_of(16) {
            let message = format!("{} is not a multiple of 16", spec.batch_size);
            self.add("batch_size", message, "give 16, 32, 64 or 128, for instance");
        }
        if let Some(rate) = spec.learning_rate.filter(|rate| !(*rate > 0.0 && rate.is_finite())) {
            let help = "leave it out for the recipe's own";
            self.add("learning_rate", format!("{rate} is not above 0"), help);
        }
        if let Some(shift) = spec.augment.shift {
            self.within("augment.shift", shift, 0..=spec.input_size[0].min(spec.input_size[1]) / 2);
        }
        if let Some(prune) = spec.prune {
            self.within("prune.start", prune.start, 0.0..=0.99);
            self.within("prune.every", prune.every, 1..=1000);
        }
    }

    fn data(&mut self, spec: &JobSpec, summary: &DatasetSummary) {
        for split in [Split::Train, Split::Test].into_iter().filter(|&s| summary.samples[s] == 0) {
            let help = "upload it again with more images";
            self.add("dataset", format!("has no {split} images"), help);
        }
        let Some(classes) = &spec.classes else { return };
        let least = if summary.task == DatasetTask::Detection { 1 } else { 2 };
        let some = summary.classes.iter().take(30).map(String::as_str).collect::<Vec<_>>();
        let more = if some.len() < summary.classes.len() { ", …" } else { "" };
        let help = format!("choose from {}{more}", some.join(", "));
        if let Some(unknown) = classes.iter().find(|name| !summary.classes.contains(name)) {
            self.add("classes", format!("the dataset has no class called {unknown:?}"), help);
        } else if let Some(twice) = repeated(classes) {
            self.add("classes", format!("names {twice:?} twice"), "name each class once");
        } else if classes.len() < least {
            self.add("classes", format!("must name at least {least}"), help);
        } else {
            for split in [Split::Train, Split::Test] {
                let mut counts = summary.classes.iter().zip(&summary.class_counts);
                if !counts.any(|(name, counts)| classes.contains(name) && counts[split] > 0) {
                    self.add("classes", format!("none of these is in the {split} split"), &*help);
                }
            }
        }
    }

    fn placement(&mut self, spec: &JobSpec) {
        self.0.extend(check_name("name", &spec.name).err());
        self.within("priority", spec.priority, -100..=100);
        if let Some(unknown) = spec.boards.iter().find_map(|name| board("boards", name).err()) {
            self.0.push(unknown);
        } else if let Some(twice) = repeated(&spec.boards) {
            self.add("boards", format!("names {twice} twice"), "name each board once");
        }
    }

    fn budget(&mut self, budget: &Budget, request: &JobRequest, spec: &JobSpec) {
        let given =
            [("width", request.width.is_some()), ("sparsities", request.sparsities.is_some())];
        for (field, _) in given.into_iter().filter(|&(_, given)| given) {
            self.add(field, "is chosen by the budget", format!("leave out `{field}` or `budget`"));
        }
        if spec.method != Method::Nested {
            self.add("method", "a budget makes a nested model", "leave `method` out");
        }
        let targets = &budget.latency_ms;
        if !(1..=MAX_LEVELS).contains(&targets.len())
            || !targets.iter().all(|target| *target > 0.0 && target.is_finite())
            || repeated(targets).is_some()
        {
            let message = format!("must be from 1 to {MAX_LEVELS} different times above 0");
            self.add("budget.latency_ms", message, "give one for each level, such as [20, 10]");
        }
    }
}
