//! Regression runs.

use std::str::FromStr;

use nestling_api::measurement::MeasurementReport;
use nestling_api::regression::{Regression, RegressionMeasurements, RegressionRequest};
use nestling_api::{Page, Uuid};
use sqlx::{query, query_scalar};

use super::{Columns, Db, Window, json, key_reused, now};
use crate::error::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Baseline,
    Candidate,
}

impl Side {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Baseline => "baseline",
            Self::Candidate => "candidate",
        }
    }
}

impl FromStr for Side {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let sides = [Self::Baseline, Self::Candidate];
        sides.into_iter().find(|side| side.as_str() == text).ok_or("not a side")
    }
}

pub async fn find(db: &mut Db, id: Uuid) -> Result<Option<Regression>> {
    let row = query("SELECT run FROM regressions WHERE id = ?").bind(id).fetch_optional(db).await?;
    row.map(|row| row.json("run")).transpose()
}

pub async fn get(db: &mut Db, id: Uuid) -> Result<Regression> {
    find(db, id).await?.ok_or_else(|| Error::not_found("regression run", id))
}

pub async fn request(db: &mut Db, id: Uuid) -> Result<RegressionRequest> {
    let select = query("SELECT request FROM regressions WHERE id = ?");
    select.bind(id).fetch_one(db).await?.json("request")
}

/// The newest first.
pub async fn list(
    db: &mut Db,
    board: Option<&str>,
    baseline: Option<&str>,
    window: Window,
) -> Result<Page<Regression>> {
    let sql = "SELECT count(*) FROM regressions
               WHERE (?1 IS NULL OR board = ?1) AND (?2 IS NULL OR baseline_name = ?2)";
    let total = query_scalar(sql).bind(board).bind(baseline).fetch_one(&mut *db).await?;
    let sql = "SELECT run FROM regressions
               WHERE (?1 IS NULL OR board = ?1) AND (?2 IS NULL OR baseline_name = ?2)
               ORDER BY seq DESC LIMIT ?3 OFFSET ?4";
    let select = query(sql).bind(board).bind(baseline).bind(window.limit).bind(window.offset);
    let rows = select.fetch_all(db).await?;
    Ok(window.page(rows.iter().map(|row| row.json("run")).collect::<Result<_>>()?, total))
}

/// The run that an earlier submission of `request` with this key made.
pub async fn replay(
    db: &mut Db,
    key: Option<&str>,
    request: &RegressionRequest,
) -> Result<Option<Uuid>> {
    let select = query("SELECT id, request FROM regressions WHERE idempotency_key = ?");
    match select.bind(key).fetch_optional(db).await? {
        Some(row) if row.json::<RegressionRequest>("request")? != *request => Err(key_reused()),
        row => row.map(|row| row.at("id")).transpose(),
    }
}

pub async fn insert(
    db: &mut Db,
    run: &Regression,
    request: &RegressionRequest,
    key: Option<&str>,
) -> Result<()> {
    query("INSERT INTO regressions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, NULL, NULL)")
        .bind(run.id)
        .bind(run.state.as_str())
        .bind(&run.board)
        .bind(&run.baseline_name)
        .bind(run.deadline.millis())
        .bind(key)
        .bind(json(run))
        .bind(json(request))
        .execute(db)
        .await?;
    Ok(())
}

pub async fn update(db: &mut Db, run: &Regression) -> Result<()> {
    let update = query("UPDATE regressions SET state = ?, run = ? WHERE id = ?");
    update.bind(run.state.as_str()).bind(json(run)).bind(run.id).execute(db).await?;
    Ok(())
}

pub async fn add_report(
    db: &mut Db,
    id: Uuid,
    side: Side,
    report: &MeasurementReport,
) -> Result<()> {
    let sql = match side {
        Side::Baseline => "UPDATE regressions SET baseline_report = ? WHERE id = ?",
        Side::Candidate => "UPDATE regressions SET candidate_report = ? WHERE id = ?",
    };
    query(sql).bind(json(report)).bind(id).execute(db).await?;
    Ok(())
}

pub async fn reports(db: &mut Db, id: Uuid) -> Result<RegressionMeasurements> {
    let select = query("SELECT baseline_report, candidate_report FROM regressions WHERE id = ?");
    let row = select.bind(id).fetch_optional(db).await?;
    let row = row.ok_or_else(|| Error::not_found("regression run", id))?;
    let (baseline, candidate) = (row.json("baseline_report")?, row.json("candidate_report")?);
    Ok(RegressionMeasurements { baseline, candidate })
}

/// The runs that are past their deadline and have no verdict.
pub async fn overdue(db: &mut Db) -> Result<Vec<Uuid>> {
    let sql = "SELECT id FROM regressions WHERE state IN ('queued', 'measuring') AND deadline < ?";
    Ok(query_scalar(sql).bind(now()).fetch_all(db).await?)
}
