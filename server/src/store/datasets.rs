//! Datasets.

use nestling_api::catalog::Dataset;
use nestling_api::{Page, Time, Uuid};
use sqlx::sqlite::SqliteRow;
use sqlx::{QueryBuilder, query, query_scalar};

use super::{Columns, Db, Window, jobs, json};
use crate::error::{Error, Result};

fn dataset(row: &SqliteRow) -> Result<Dataset> {
    Ok(Dataset {
        id: row.at("id")?,
        name: row.at("name")?,
        artifact: row.parse("artifact")?,
        bytes: row.at("bytes")?,
        created_at: Time::from_millis(row.at("created_at")?),
        summary: row.json("summary")?,
    })
}

/// Finds a dataset by its id or its name.
pub async fn find(db: &mut Db, key: &str) -> Result<Option<Dataset>> {
    let select = query("SELECT * FROM datasets WHERE id = ? OR name = ?");
    let row = select.bind(Uuid::parse_str(key).ok()).bind(key).fetch_optional(db).await?;
    row.as_ref().map(dataset).transpose()
}

pub async fn get(db: &mut Db, key: &str) -> Result<Dataset> {
    find(db, key).await?.ok_or_else(|| {
        Error::not_found("dataset", format_args!("{key:?}"))
            .help("`nestling dataset list` shows the datasets, and `nestling dataset add` adds one")
    })
}

pub async fn list(db: &mut Db, window: Window) -> Result<Page<Dataset>> {
    let total = query_scalar("SELECT count(*) FROM datasets").fetch_one(&mut *db).await?;
    let mut select = QueryBuilder::new("SELECT * FROM datasets ORDER BY seq DESC");
    window.push_to(&mut select);
    let rows = select.build().fetch_all(db).await?;
    Ok(window.page(rows.iter().map(dataset).collect::<Result<_>>()?, total))
}

pub async fn insert(db: &mut Db, dataset: &Dataset) -> Result<()> {
    query("INSERT INTO datasets VALUES (NULL, ?, ?, ?, ?, ?, ?)")
        .bind(dataset.id)
        .bind(&dataset.name)
        .bind(dataset.artifact.as_str())
        .bind(dataset.bytes as i64)
        .bind(dataset.created_at.millis())
        .bind(json(&dataset.summary))
        .execute(db)
        .await?;
    Ok(())
}

/// Deletes a dataset. If it has jobs, they go too or, without `with_jobs`, it is refused.
pub async fn delete(db: &mut Db, key: &str, with_jobs: bool) -> Result<()> {
    let dataset = get(db, key).await?;
    let select = query_scalar("SELECT id FROM jobs WHERE dataset_id = ?");
    let ids: Vec<Uuid> = select.bind(dataset.id).fetch_all(&mut *db).await?;
    if !with_jobs && !ids.is_empty() {
        let jobs = if ids.len() == 1 { "a job".to_owned() } else { format!("{} jobs", ids.len()) };
        return Err(Error::conflict(format!("the dataset {:?} has {jobs}", dataset.name))
            .help("delete its jobs first, or along with it (`with_jobs=true`, `--with-jobs`)"));
    }
    for id in ids {
        jobs::delete(db, id).await?;
    }
    query("DELETE FROM datasets WHERE id = ?").bind(dataset.id).execute(db).await?;
    Ok(())
}
