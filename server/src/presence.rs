//! Which workers and agents are online. They call every few seconds, so none of this is stored.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use nestling_api::task::{Claim, Queue, Skill, Worker};
use nestling_api::{Page, Time, Uuid};

use crate::store::Window;
use crate::store::leases::Held;
use crate::store::tasks::{OpenTask, TRAINING};

const ONLINE_MS: i64 = 10_000;
const REMEMBERED_MS: i64 = 600_000;
/// Short-lived workers each leave an entry, and every list of workers goes through them all.
const MOST_OFFLINE: usize = 100;

pub struct Presence {
    workers: Mutex<HashMap<Uuid, Worker>>,
    since: Time,
}

impl Default for Presence {
    fn default() -> Self {
        Self { workers: Mutex::default(), since: Time::now() }
    }
}

/// The `board` of the tasks that a skill takes.
pub fn board_of(skill: &Skill) -> &str {
    match skill {
        Skill::Train { .. } => TRAINING,
        Skill::Measure { board } => board,
    }
}

impl Presence {
    fn workers(&self) -> MutexGuard<'_, HashMap<Uuid, Worker>> {
        self.workers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes a call from the process that made `claim`, and what it holds.
    pub fn saw(&self, claim: &Claim, held: Option<&Held>) {
        let worker = Worker {
            id: claim.worker,
            name: claim.name.clone(),
            skill: claim.skill.clone(),
            online: true,
            task: held.map(|task| task.id),
            job: held.and_then(|task| task.owner.job()),
            last_seen_at: Time::now(),
        };
        self.workers().insert(claim.worker, worker);
    }

    pub fn forget(&self, worker: Uuid) {
        self.workers().remove(&worker);
    }

    /// Marks the silent as offline, and forgets them after a while.
    pub fn age(&self) {
        let now = Time::now().millis();
        let mut workers = self.workers();
        let mut silences: Vec<i64> = (workers.values().filter(|worker| !worker.online))
            .map(|worker| now - worker.last_seen_at.millis())
            .collect();
        silences.sort_unstable();
        let longest = silences.get(MOST_OFFLINE).map_or(REMEMBERED_MS, |&ms| ms.min(REMEMBERED_MS));
        workers.retain(|_, worker| {
            let silence = now - worker.last_seen_at.millis();
            if silence > ONLINE_MS {
                (worker.online, worker.task, worker.job) = (false, None, None);
            }
            silence < longest
        });
    }

    pub fn list(&self, window: Window) -> Page<Worker> {
        let workers = self.workers();
        let mut order: Vec<&Worker> = workers.values().collect();
        order.sort_by_key(|&worker| (!worker.online, board_of(&worker.skill), &worker.name));
        window.cut(order.into_iter().cloned())
    }

    pub fn is_online(&self, board: &str) -> bool {
        self.workers().values().any(|worker| worker.online && board_of(&worker.skill) == board)
    }

    /// Just after a restart, those who are online have not called yet.
    pub fn may_be_online(&self, board: &str) -> bool {
        Time::now().millis() - self.since.millis() <= ONLINE_MS || self.is_online(board)
    }

    /// Fills in who is online.
    pub fn staff(&self, mut queue: Queue) -> Queue {
        for worker in self.workers().values().filter(|worker| worker.online) {
            match &worker.skill {
                Skill::Train { .. } => queue.train.online += 1,
                Skill::Measure { board } => {
                    queue.measure.entry(board.clone()).or_default().online += 1;
                }
            }
        }
        queue
    }

    /// What the queued ones among `tasks` wait for, in words that follow "waiting for".
    pub fn waiting_for(&self, tasks: &[OpenTask]) -> Option<String> {
        let is_busy = |board: &str| tasks.iter().any(|task| task.running && task.board == board);
        let queued = tasks.iter().filter(|task| !task.running && !is_busy(&task.board));
        let mut reasons: Vec<String> = queued.map(|task| self.reason(task)).collect();
        reasons.dedup();
        (!reasons.is_empty()).then(|| reasons.join(", and "))
    }

    fn reason(&self, task: &OpenTask) -> String {
        match (task.board.as_str(), self.is_online(&task.board), &task.error) {
            (TRAINING, false, _) => "a worker: none is online (run `nestling worker`)".to_owned(),
            (board, false, _) => {
                format!("the board {board}: it is offline (run `nestling agent --board {board}`)")
            }
            (_, true, Some(error)) => {
                format!("another attempt, after: {}", error.lines().next().unwrap_or_default())
            }
            (TRAINING, true, None) => "a free worker".to_owned(),
            (board, true, None) => format!("its turn on the board {board}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_latest_offline_workers_are_remembered() {
        let (presence, now) = (Presence::default(), Time::now().millis());
        for number in 0..300 {
            let worker = Worker {
                id: Uuid::new_v4(),
                name: format!("{number:03}"),
                skill: Skill::Train { device: String::new() },
                online: false,
                task: None,
                job: None,
                last_seen_at: Time::from_millis(now - 2 * ONLINE_MS - number),
            };
            presence.workers().insert(worker.id, worker);
        }
        presence.age();
        let last = presence.list(Window { limit: 10, offset: 99 });
        assert_eq!((last.total, last.items[0].name.as_str()), (100, "099"));
    }
}
