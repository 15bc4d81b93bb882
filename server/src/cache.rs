//! Answers that read every model of a dataset or a study, kept until a result comes or goes.

use std::collections::HashMap;
use std::hash::Hash;
use std::ops::Deref;

use axum::body::Bytes;
use nestling_api::Uuid;
use nestling_api::pareto::ParetoChoice;
use nestling_api::study::{ExportFormat, StudyRow};
use tokio::sync::Mutex;

use crate::error::Result;
use crate::pareto::Selection;
use crate::store::{Reader, models};

/// A cache that has grown past either of these starts afresh.
const MAX_BYTES: usize = 64 << 20;
const MAX_ANSWERS: usize = 256;

#[derive(Default)]
pub struct Caches {
    pub fronts: Cache<(Uuid, Selection, ExportFormat), Bytes>,
    pub pareto_choices: Cache<(), Vec<ParetoChoice>>,
    pub study_rows: Cache<Uuid, Vec<StudyRow>>,
}

pub struct Cache<K, V> {
    /// The revision of the results, and the answers that hold for it.
    kept: Mutex<(i64, HashMap<K, V>)>,
    /// Held while computing, so that many clients who ask at once cause the work once.
    turn: Mutex<()>,
}

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self { kept: Mutex::default(), turn: Mutex::default() }
    }
}

impl<K: Eq + Hash, V: Clone + Deref> Cache<K, V> {
    /// Gives `db` back before it may have to wait, so `compute` takes a connection of its own.
    pub async fn get(
        &self,
        mut db: Reader,
        key: K,
        compute: impl Future<Output = Result<V>>,
    ) -> Result<V> {
        let revision = models::revision(&mut db).await?;
        drop(db);
        if let Some(answer) = self.find(revision, &key).await {
            return Ok(answer);
        }
        let _turn = self.turn.lock().await;
        if let Some(answer) = self.find(revision, &key).await {
            return Ok(answer);
        }
        let answer = compute.await?;
        self.keep(revision, key, answer.clone()).await;
        Ok(answer)
    }

    async fn find(&self, wanted: i64, key: &K) -> Option<V> {
        let (revision, answers) = &*self.kept.lock().await;
        answers.get(key).filter(|_| *revision >= wanted).cloned()
    }

    /// `answer` was computed after everything that is kept, from results no older than `seen`.
    async fn keep(&self, seen: i64, key: K, answer: V) {
        let (revision, answers) = &mut *self.kept.lock().await;
        let bytes: usize = answers.values().map(|answer| size_of_val(&**answer)).sum();
        if seen > *revision || bytes > MAX_BYTES || answers.len() > MAX_ANSWERS {
            answers.clear();
        }
        *revision = seen.max(*revision);
        answers.insert(key, answer);
    }
}
