//! Named baselines. A name means something different on each board.

use nestling_api::regression::{Baseline, Subject};
use nestling_api::{Hash, Time, Uuid};
use sqlx::query;
use sqlx::sqlite::SqliteRow;

use super::{Columns, Db, now};
use crate::error::{Error, Result};

fn baseline(row: &SqliteRow) -> Result<Baseline> {
    Ok(Baseline {
        name: row.at("name")?,
        board: row.at("board")?,
        subject: Subject {
            model: row.at("model_id")?,
            job: row.at("job_id")?,
            name: row.at("job_name")?,
            firmware: row.parse_optional("firmware")?,
        },
        regression: row.at("regression_id")?,
        updated_at: Time::from_millis(row.at("updated_at")?),
    })
}

/// Those on `board` and of this `name`, where each is given.
pub async fn list(db: &mut Db, board: Option<&str>, name: Option<&str>) -> Result<Vec<Baseline>> {
    let sql = "SELECT b.*, m.job_id, j.name AS job_name
               FROM baselines b JOIN models m ON m.id = b.model_id JOIN jobs j ON j.id = m.job_id
               WHERE b.board = coalesce(?, b.board) AND b.name = coalesce(?, b.name)
               ORDER BY b.board, b.name";
    query(sql).bind(board).bind(name).fetch_all(db).await?.iter().map(baseline).collect()
}

pub async fn get(db: &mut Db, board: &str, name: &str) -> Result<Baseline> {
    list(db, Some(board), Some(name)).await?.pop().ok_or_else(|| {
        Error::not_found("baseline", format_args!("{name:?} on {board}"))
            .help("create it with `nestling baseline set NAME --model ID --board BOARD`")
    })
}

pub async fn set(
    db: &mut Db,
    board: &str,
    name: &str,
    subject: &Subject,
    regression: Option<Uuid>,
) -> Result<()> {
    query("INSERT OR REPLACE INTO baselines VALUES (?, ?, ?, ?, ?, ?)")
        .bind(board)
        .bind(name)
        .bind(subject.model)
        .bind(subject.firmware.as_ref().map(Hash::as_str))
        .bind(regression)
        .bind(now())
        .execute(db)
        .await?;
    Ok(())
}

pub async fn delete(db: &mut Db, board: &str, name: &str) -> Result<()> {
    get(db, board, name).await?;
    let delete = query("DELETE FROM baselines WHERE board = ? AND name = ?");
    delete.bind(board).bind(name).execute(db).await?;
    Ok(())
}
