//! Finding a job from what a user types.

use anyhow::{Context, Result, bail};
use nestling_api::client::encode;
use nestling_api::job::Job;
use nestling_api::model::Model;
use nestling_api::{Client, Page, Uuid};

/// The job with this id, start of an id, name or model. Without a `key`, the newest.
pub fn job(client: &Client, key: Option<&str>) -> Result<Job> {
    let Some(key) = key else {
        let newest = client.get::<Page<Job>>("/jobs?limit=1")?.items.pop();
        return newest.context("there are no jobs\nhelp: start one with `nestling train DATASET`");
    };
    if let Ok(id) = Uuid::parse_str(key) {
        let job = client.get::<Model>(&format!("/models/{id}")).map_or(id, |model| model.job);
        return Ok(client.get(&format!("/jobs/{job}"))?);
    }
    let mut found: Vec<Job> = client.get_all(&format!("/jobs?search={}", encode(key)))?;
    let by_id = |job: &Job| key.len() >= 4 && job.id.to_string().starts_with(&key.to_lowercase());
    found.retain(|job| job.name == key || by_id(job));
    match found.len() {
        0 => bail!("there is no job {key:?}\nhelp: `nestling jobs` lists them"),
        1 => Ok(found.remove(0)),
        count => {
            bail!("{key:?} could mean any of {count} jobs\nhelp: give the id, from `nestling jobs`")
        }
    }
}

/// The id of a model or of its job, either of which the API takes for the model.
pub fn model(client: &Client, key: &str) -> Result<Uuid> {
    Uuid::parse_str(key).or_else(|_| job(client, Some(key)).map(|job| job.id))
}

/// As much of an id as a table shows, and as [`job`] needs.
pub fn short(id: Uuid) -> String {
    id.to_string()[..8].to_owned()
}
