//! Choosing a width and sparsities that meet a budget, by the cost model, and confirming it.
//!
//! At a given cost a wider, sparser network tends to be the better one, until it is pruned so hard
//! that it stops learning. So the search takes the widest that meets the budget while its levels
//! stay within the sparsities that are known to train well, and prunes each no more than it must.

use nestling_api::board::{Board, DEFAULT_BOARD, Source, grouped};
use nestling_api::dataset::DatasetSummary;
use nestling_api::measurement::MeasurementReport;
use nestling_api::model::Model;
use nestling_api::resolve;
use nestling_api::spec::{Allocation, Budget, JobSpec};

use super::network::{Network, Size};
use super::pace::Paces;
use crate::error::{Error, Result};

/// That of a job that names none. `docs/studies.md` has the comparison.
pub const ALLOCATION: Allocation = Allocation::ByLayer;
/// Widths go in steps of one over this, which keeps every layer's channels even.
const WIDTH_STEPS: u32 = 16;
/// In percent, as are the sparsities below. A denser level is slower than no pruning at all.
const DENSEST: u32 = 50;
const GAP: u32 = 2;
/// Room for the cost model's error, and for the estimate of the file's size.
const TIME_MARGIN: f64 = 1.06;
const FLASH_MARGIN: f64 = 1.02;

/// The most that the costliest level and the cheapest may be pruned.
#[derive(Clone, Copy)]
struct Ceiling {
    first: u32,
    last: u32,
}

const USUAL: Ceiling = Ceiling { first: 80, last: 90 };
const UTMOST: Ceiling = Ceiling { first: 95, last: 95 };

impl Ceiling {
    /// The sparsest levels that it allows.
    fn levels(self, count: usize) -> Vec<u32> {
        let below_last = |level: usize| self.last - GAP * (count - 1 - level) as u32;
        (0..count).map(|at| below_last(at).min(if at == 0 { self.first } else { 100 })).collect()
    }
}

/// `spec` with the width and the sparsities that meet `budget`. `only_width` rules out the others.
pub fn meet(
    budget: &Budget,
    spec: &JobSpec,
    dataset: &DatasetSummary,
    paces: &Paces,
    only_width: Option<f64>,
) -> Result<JobSpec> {
    let board = resolve::board("budget.board", budget.board.as_deref().unwrap_or(DEFAULT_BOARD))?;
    let widths: Vec<f64> = match only_width {
        Some(width) => vec![width],
        None => (1..=WIDTH_STEPS).rev().map(|n| f64::from(n) / f64::from(WIDTH_STEPS)).collect(),
    };
    let classes = spec.classes.as_ref().unwrap_or(&dataset.classes);
    let name_bytes = classes.iter().map(|name| name.len() as u64).sum();
    let searches = widths.into_iter().map(|width| {
        let spec = JobSpec { width, ..spec.clone() };
        let network = Network::new(&spec, dataset)?;
        Ok(Search { network, spec, budget, board, paces, name_bytes })
    });
    let searches: Vec<Search> = searches.collect::<Result<_>>()?;
    for ceiling in [USUAL, UTMOST] {
        if let Some(spec) = searches.iter().find_map(|search| search.densest_under(ceiling)) {
            return Ok(spec);
        }
    }
    Err(searches[searches.len() - 1].refusal()?)
}

/// How a measured model misses its budget, if it does.
pub fn miss(
    budget: &Budget,
    board: &Board,
    model: &Model,
    report: &MeasurementReport,
) -> Option<String> {
    if budget.board.as_ref() != Some(&board.name) {
        return None;
    }
    let times = report.levels.iter().map(|level| board.milliseconds(level.total.median));
    let levels = times.zip(&budget.latency_ms).enumerate();
    let mut misses: Vec<String> = levels
        .filter(|&(_, (time, &target))| time > target)
        .map(|(level, (time, target))| format!("level {level} takes {time:.3} ms of {target}"))
        .collect();
    for (memory, bytes, limit) in
        [("flash", model.bytes, budget.flash_bytes), ("RAM", model.ram_bytes, budget.ram_bytes)]
    {
        let limit = limit.filter(|&limit| bytes > limit).map(grouped);
        misses
            .extend(limit.map(|limit| format!("{memory} is {} bytes of {limit}", grouped(bytes))));
    }
    let way_out = match board.source() {
        Source::Hardware => "submit it again, for the search now knows this board's speed",
        Source::Emulator => "submit it again with a lower target",
    };
    (!misses.is_empty())
        .then(|| format!("over budget: {}\nhelp: the model is kept; {way_out}", misses.join(", ")))
}

/// The search at one width.
struct Search<'a> {
    network: Network,
    spec: JobSpec,
    budget: &'a Budget,
    board: &'a Board,
    paces: &'a Paces,
    /// The classes' names, which the estimate of the file's size takes to be short.
    name_bytes: u64,
}

impl Search<'_> {
    fn with(&self, percents: &[u32]) -> JobSpec {
        let sparsities = percents.iter().map(|&percent| f64::from(percent) / 100.0).collect();
        JobSpec { sparsities, ..self.spec.clone() }
    }

    fn times(&self, size: &Size) -> impl Iterator<Item = f64> {
        size.instructions.iter().map(|&n| self.paces.milliseconds(self.board, n) * TIME_MARGIN)
    }

    fn flash(&self, size: &Size) -> u64 {
        (size.model_bytes as f64 * FLASH_MARGIN).ceil() as u64 + self.name_bytes
    }

    fn meets(&self, percents: &[u32]) -> bool {
        let mut boards = self.spec.boards.iter().filter_map(|name| Board::named(name));
        self.network.size(&self.with(percents)).is_ok_and(|size| {
            self.times(&size).zip(&self.budget.latency_ms).all(|(time, &target)| time <= target)
                && self.budget.flash_bytes.is_none_or(|limit| self.flash(&size) <= limit)
                && self.budget.ram_bytes.is_none_or(|limit| size.ram_bytes <= limit)
                && boards.all(|board| {
                    self.flash(&size) <= board.flash.free_bytes() && size.check_fit(board).is_ok()
                })
        })
    }

    /// Starts from the sparsest levels allowed, and makes each in turn as dense as it can be.
    fn densest_under(&self, ceiling: Ceiling) -> Option<JobSpec> {
        let mut percents = ceiling.levels(self.budget.latency_ms.len());
        if !self.meets(&percents) {
            return None;
        }
        for level in 0..percents.len() {
            let floor = level.checked_sub(1).map_or(DENSEST, |before| percents[before] + GAP);
            let denser: Vec<u32> = (floor..percents[level]).rev().collect();
            let meeting = denser.partition_point(|&percent| {
                let mut tried = percents.clone();
                tried[level] = percent;
                self.meets(&tried)
            });
            percents[level] -= meeting as u32;
        }
        Some(self.with(&percents))
    }

    /// Names the nearest budget that this, the narrowest network, meets.
    fn refusal(&self) -> Result<Error> {
        let size = self.network.size(&self.with(&UTMOST.levels(self.budget.latency_ms.len())))?;
        let mut boards = self.spec.boards.iter().filter_map(|name| Board::named(name));
        if let Some(misfit) = boards.find_map(|board| size.check_fit(board).err()) {
            let message = format!("even at its smallest, {misfit}");
            return Ok(Error::field("input_size", message, "lower `input_size`"));
        }
        let targets = self.times(&size).zip(&self.budget.latency_ms);
        let mut latency_ms: Vec<f64> =
            targets.map(|(time, &target)| target.max((time * 100.0).ceil() / 100.0)).collect();
        for level in (1..latency_ms.len()).rev() {
            if latency_ms[level - 1] <= latency_ms[level] {
                latency_ms[level - 1] = (latency_ms[level] * 100.0 + 1.0).round() / 100.0;
            }
        }
        let nearest = Budget {
            board: Some(self.board.name.clone()),
            latency_ms,
            flash_bytes: self.budget.flash_bytes.map(|limit| limit.max(self.flash(&size))),
            ram_bytes: self.budget.ram_bytes.map(|limit| limit.max(size.ram_bytes)),
        };
        let mut limits = vec![format!("{:?} ms", nearest.latency_ms)];
        limits.extend(nearest.flash_bytes.map(|n| format!("{} bytes of flash", grouped(n))));
        limits.extend(nearest.ram_bytes.map(|n| format!("{} bytes of RAM", grouped(n))));
        let message = format!("no {} can meet it on {}", self.spec.arch, self.board.name);
        let help = format!("the nearest possible is {}; or lower `input_size`", limits.join(", "));
        Ok(Error::field("budget", message, help)
            .amend(|problem| problem.nearest_budget = Some(nearest)))
    }
}
