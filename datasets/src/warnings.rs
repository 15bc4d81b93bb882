//! What an import tells its user without refusing.

use nestling_api::board::grouped;

/// Of one kind, so many are listed and the rest are counted.
const LISTED: usize = 50;

#[derive(Clone, Debug, Default)]
pub(crate) struct Warnings(Vec<Kind>);

#[derive(Clone, Debug)]
struct Kind {
    plural: &'static str,
    listed: Vec<String>,
    more: u64,
}

impl Warnings {
    /// `plural` completes "and 12 more ...".
    pub fn add(&mut self, plural: &'static str, warning: String) {
        let kind = self.kind(plural);
        if kind.listed.len() < LISTED {
            kind.listed.push(warning);
        } else {
            kind.more += 1;
        }
    }

    /// A file that is left out, and why.
    pub fn skip(&mut self, plural: &'static str, file: &str, reason: &str) {
        self.add(plural, format!("{file}: skipped, because {reason}"));
    }

    pub fn append(&mut self, other: Warnings) {
        for Kind { plural, listed, more } in other.0 {
            listed.into_iter().for_each(|warning| self.add(plural, warning));
            self.kind(plural).more += more;
        }
    }

    /// The first of each kind, to explain why nothing usable was left.
    pub fn digest(&self) -> Option<String> {
        let firsts: Vec<_> =
            self.0.iter().filter_map(|kind| kind.listed.first().cloned()).collect();
        (!firsts.is_empty()).then(|| firsts.join("; "))
    }

    pub fn into_lines(self) -> Vec<String> {
        let lines = |Kind { plural, listed, more }| {
            let rest = (more > 0).then(|| format!("and {} more {plural}", grouped(more)));
            listed.into_iter().chain(rest)
        };
        self.0.into_iter().flat_map(lines).collect()
    }

    fn kind(&mut self, plural: &'static str) -> &mut Kind {
        let at = self.0.iter().position(|kind| kind.plural == plural).unwrap_or_else(|| {
            self.0.push(Kind { plural, listed: Vec::new(), more: 0 });
            self.0.len() - 1
        });
        &mut self.0[at]
    }
}
