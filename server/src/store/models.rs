//! Models and their measurements.

use std::collections::BTreeMap;

use nestling_api::measurement::MeasurementReport;
use nestling_api::model::Model;
use nestling_api::pareto::ParetoChoice;
use nestling_api::results::{Cascade, LevelScore, TrainOutcome};
use nestling_api::spec::JobSpec;
use nestling_api::{Hash, Time, Uuid};
use sqlx::sqlite::SqliteRow;
use sqlx::{QueryBuilder, query, query_scalar};

use super::{Columns, Db, json, now};
use crate::error::{Error, Result};

/// A model in full.
pub struct StoredModel {
    pub model: Model,
    pub spec: JobSpec,
    pub weights: Hash,
    pub samples: Hash,
    pub scores: Vec<LevelScore>,
    pub cascade: Option<Cascade>,
}

/// Finds a model by its own id or its job's.
pub async fn get(db: &mut Db, id: Uuid) -> Result<StoredModel> {
    let sql = "SELECT m.*, j.spec FROM models m JOIN jobs j ON j.id = m.job_id
               WHERE m.id = ?1 OR m.job_id = ?1";
    let row = query(sql).bind(id).fetch_optional(db).await?.ok_or_else(|| {
        Error::not_found("model", id).help("give the id of a model, or of a job that has trained")
    })?;
    Ok(StoredModel {
        model: row.json("description")?,
        spec: row.json("spec")?,
        weights: row.parse("weights")?,
        samples: row.parse("samples")?,
        scores: row.json("scores")?,
        cascade: row.json("cascade")?,
    })
}

pub async fn spec_of_job(db: &mut Db, job: Uuid) -> Result<JobSpec> {
    query("SELECT spec FROM jobs WHERE id = ?").bind(job).fetch_one(db).await?.json("spec")
}

pub async fn insert(db: &mut Db, model: &Model, outcome: &TrainOutcome) -> Result<()> {
    let brief =
        |score: &LevelScore| LevelScore { confusion: None, average_precision: None, ..*score };
    query("INSERT INTO models VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")
        .bind(model.id)
        .bind(model.job)
        .bind(outcome.model.as_str())
        .bind(outcome.weights.as_str())
        .bind(outcome.samples.as_str())
        .bind(model.bytes as i64)
        .bind(model.ram_bytes as i64)
        .bind(outcome.levels.iter().map(|level| level.quality.int8).fold(0.0, f64::max))
        .bind(json(&outcome.levels.iter().map(brief).collect::<Vec<_>>()))
        .bind(outcome.cascade.as_ref().map(json))
        .bind(json(model))
        .bind(json(&outcome.levels))
        .execute(db)
        .await?;
    Ok(())
}

/// Replaces an earlier measurement of the model on the same board.
pub async fn add_measurement(db: &mut Db, model: Uuid, report: &MeasurementReport) -> Result<()> {
    let medians: Vec<u64> = report.levels.iter().map(|level| level.total.median).collect();
    query("INSERT OR REPLACE INTO measurements VALUES (?, ?, ?, ?, ?)")
        .bind(model)
        .bind(&report.board)
        .bind(now())
        .bind(json(&medians))
        .bind(json(report))
        .execute(db)
        .await?;
    Ok(())
}

pub async fn measurements(db: &mut Db, model: Uuid) -> Result<Vec<(MeasurementReport, Time)>> {
    let select = query("SELECT * FROM measurements WHERE model_id = ? ORDER BY board");
    let rows = select.bind(model).fetch_all(db).await?;
    let read =
        |row: &SqliteRow| Ok((row.json("report")?, Time::from_millis(row.at("measured_at")?)));
    rows.iter().map(read).collect()
}

/// For each level of the `count` models that `board` measured last, the cost model's instructions
/// and the board's median.
pub async fn predicted_and_measured(
    db: &mut Db,
    board: &str,
    count: u32,
) -> Result<Vec<(u64, u64)>> {
    let sql = "SELECT j.predicted, e.medians FROM measurements e
               JOIN models m ON m.id = e.model_id JOIN jobs j ON j.id = m.job_id
               WHERE e.board = ? ORDER BY e.measured_at DESC LIMIT ?";
    let mut levels = Vec::new();
    for row in query(sql).bind(board).bind(count).fetch_all(db).await? {
        let (predicted, medians): (Vec<u64>, Vec<u64>) =
            (row.json("predicted")?, row.json("medians")?);
        levels.extend(predicted.into_iter().zip(medians));
    }
    Ok(levels)
}

/// What comparing a model with others takes.
pub struct ModelFigures {
    pub id: Uuid,
    pub job: Uuid,
    pub study: Option<Uuid>,
    pub spec: JobSpec,
    pub bytes: u64,
    pub ram_bytes: u64,
    pub levels: Vec<LevelScore>,
    pub cascade: Option<Cascade>,
    /// The cost model's instructions for each level.
    pub predicted: Vec<u64>,
    /// By board, each level's cycles or instructions.
    pub medians: BTreeMap<String, Vec<u64>>,
}

/// The models of a dataset, or of one of its studies, in the order in which their jobs came.
pub async fn figures(db: &mut Db, dataset: Uuid, study: Option<Uuid>) -> Result<Vec<ModelFigures>> {
    let mut select = QueryBuilder::new(
        "SELECT m.id, m.job_id, j.study_id, j.spec, j.predicted, m.bytes, m.ram_bytes, m.levels,
             m.cascade, (SELECT json_group_object(board, json(medians)) FROM measurements
                         WHERE model_id = m.id) AS medians
         FROM jobs j JOIN models m ON m.job_id = j.id WHERE j.dataset_id = ",
    );
    select.push_bind(dataset);
    if let Some(study) = study {
        select.push(" AND j.study_id = ").push_bind(study);
    }
    let rows = select.push(" ORDER BY j.seq").build().fetch_all(db).await?;
    let read = |row: &SqliteRow| {
        Ok(ModelFigures {
            id: row.at("id")?,
            job: row.at("job_id")?,
            study: row.at("study_id")?,
            spec: row.json("spec")?,
            bytes: row.at("bytes")?,
            ram_bytes: row.at("ram_bytes")?,
            levels: row.json("levels")?,
            cascade: row.json("cascade")?,
            predicted: row.json("predicted")?,
            medians: row.json("medians")?,
        })
    };
    crate::error::blocking(move || rows.iter().map(read).collect()).await
}

/// The most recently measured first.
pub async fn pareto_choices(db: &mut Db) -> Result<Vec<ParetoChoice>> {
    let sql = "SELECT d.id, d.name, e.board, count(*) AS models FROM measurements e
               JOIN models m ON m.id = e.model_id JOIN jobs j ON j.id = m.job_id
               JOIN datasets d ON d.id = j.dataset_id
               GROUP BY d.id, e.board ORDER BY max(e.measured_at) DESC";
    let read = |row: &SqliteRow| {
        Ok(ParetoChoice {
            dataset: row.at("id")?,
            dataset_name: row.at("name")?,
            board: row.at("board")?,
            models: row.at("models")?,
        })
    };
    query(sql).fetch_all(db).await?.iter().map(read).collect()
}

/// A number that changes whenever a model or a measurement comes or goes.
pub async fn revision(db: &mut Db) -> Result<i64> {
    Ok(query_scalar("SELECT revision FROM results_revision").fetch_one(db).await?)
}
