//! `nestling predict`

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result};
use nestling_api::model::Prediction;

use crate::connection::Connection;
use crate::lookup;
use crate::output::{self, percent};

const CLASSES_SHOWN: usize = 5;

#[derive(clap::Args)]
pub struct Args {
    /// An image of any size.
    image: PathBuf,
    /// A model or its job. By default, the newest job's.
    #[arg(long, value_name = "ID")]
    model: Option<String>,
    /// 0 is the costliest.
    #[arg(long, default_value_t = 0)]
    level: u32,
    /// For a detector: leave out the boxes that score less. By default 0.3.
    #[arg(long, value_name = "FRACTION")]
    min_score: Option<f32>,
    /// Print JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

pub fn run(args: Args) -> Result<()> {
    let client = args.connection.client();
    let image =
        File::open(&args.image).with_context(|| format!("cannot read {}", args.image.display()))?;
    let job = lookup::job(&client, args.model.as_deref())?.id;
    let least = args.min_score.map(|score| format!("&min_score={score}")).unwrap_or_default();
    let path = format!("/models/{job}/predict?level={}{least}", args.level);
    let prediction: Prediction = client.post_stream(&path, image)?;
    if args.json {
        return output::json(&prediction);
    }
    let Prediction { classes, boxes, .. } = prediction;
    if !classes.is_empty() {
        let likeliest = classes.into_iter().take(CLASSES_SHOWN);
        let rows = likeliest.map(|found| vec![found.class, percent(found.score.into())]);
        return output::say(output::table(&["class", ">score"], rows));
    }
    if boxes.is_empty() {
        return output::say("nothing found; a lower --min-score shows what it is less sure of");
    }
    let rows = boxes.into_iter().map(|found| {
        let at = found.bounds;
        let sides = [at.left, at.top, at.right, at.bottom].map(|side| format!("{side:.3}"));
        [found.class, percent(found.score.into())].into_iter().chain(sides).collect()
    });
    output::say(output::table(&["class", ">score", ">left", ">top", ">right", ">bottom"], rows))
}
