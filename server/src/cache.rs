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

/// The revision of the results, and the answers that hold for it.
pub struct Cache<K, V>(Mutex<(i64, HashMap<K, V>)>);

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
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
        let current = models::revision(&mut db).await?;
        drop(db);
        // Held while computing, so that many clients who ask at once cause the work once.
        let mut guard = self.0.lock().await;
        let (revision, answers) = &mut *guard;
        if current > *revision {
            *revision = current;
            answers.clear();
        }
        if let Some(answer) = answers.get(&key) {
            return Ok(answer.clone());
        }
        let bytes: usize = answers.values().map(|answer| size_of_val(&**answer)).sum();
        if bytes > MAX_BYTES || answers.len() > MAX_ANSWERS {
            answers.clear();
        }
        let answer = compute.await?;
        answers.insert(key, answer.clone());
        Ok(answer)
    }
}
