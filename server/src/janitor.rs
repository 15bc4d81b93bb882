//! The chores that no request triggers.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{MissedTickBehavior, interval};

use crate::app::App;
use crate::error::Result;
use crate::store::artifacts;
use crate::{deletion, queue, regression};

pub async fn run(app: Arc<App>) {
    let mut often = interval((app.config.lease / 4).clamp(Duration::from_millis(10), SECOND));
    let mut seldom = interval(600 * SECOND);
    often.set_missed_tick_behavior(MissedTickBehavior::Delay);
    seldom.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let done = tokio::select! {
            () = app.shutdown.cancelled() => return,
            _ = often.tick() => keep_time(&app).await,
            _ = seldom.tick() => free_space(&app).await,
        };
        if let Err(error) = done
            && !app.shutdown.is_cancelled()
        {
            tracing::error!(%error, "a chore failed");
        }
    }
}

const SECOND: Duration = Duration::from_secs(1);

async fn keep_time(app: &App) -> Result<()> {
    app.presence.age();
    queue::reap(app).await?;
    regression::expire(app).await
}

async fn free_space(app: &App) -> Result<()> {
    deletion::keep_reserve(app).await;
    let mut db = app.store.write().await?;
    artifacts::expire(&mut db).await?;
    db.commit().await?;
    app.artifacts.sweep(&app.store).await
}
