//! Access tokens. Only the hash of a secret is kept.

use nestling_api::access::{Role, Token};
use nestling_api::{Hash, Time};
use sqlx::query;
use sqlx::sqlite::SqliteRow;

use super::{Columns, Db, json, now};
use crate::error::{Error, Result};

fn token(row: &SqliteRow) -> Result<Token> {
    let created_at = Time::from_millis(row.at("created_at")?);
    Ok(Token { name: row.at("name")?, roles: row.json("roles")?, created_at })
}

pub async fn insert(db: &mut Db, name: &str, roles: &[Role], secret: &str) -> Result<()> {
    let inserted = query("INSERT INTO tokens VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING")
        .bind(name)
        .bind(Hash::of(secret.as_bytes()).to_string())
        .bind(json(&roles))
        .bind(now())
        .execute(db)
        .await?;
    if inserted.rows_affected() == 0 {
        return Err(Error::conflict(format!("there is already a token called {name:?}"))
            .help("choose another name, or revoke that token first"));
    }
    Ok(())
}

pub async fn find(db: &mut Db, secret: &str) -> Result<Option<Token>> {
    let select = query("SELECT * FROM tokens WHERE secret_hash = ?");
    let row = select.bind(Hash::of(secret.as_bytes()).to_string()).fetch_optional(db).await?;
    row.as_ref().map(token).transpose()
}

pub async fn list(db: &mut Db) -> Result<Vec<Token>> {
    query("SELECT * FROM tokens ORDER BY name").fetch_all(db).await?.iter().map(token).collect()
}

pub async fn delete(db: &mut Db, name: &str) -> Result<()> {
    match query("DELETE FROM tokens WHERE name = ?").bind(name).execute(db).await?.rows_affected() {
        0 => Err(Error::not_found("token called", format_args!("{name:?}"))),
        _ => Ok(()),
    }
}
