//! Who may do what.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Time;
use crate::words::words;

words! {
    /// A right that a token carries.
    Role {
        /// See datasets, jobs, models and results.
        Read = "read",
        /// Read, and create, cancel and delete things.
        Submit = "submit",
        /// Take training tasks.
        Worker = "worker",
        /// Take measuring tasks.
        Agent = "agent",
        /// Upload firmware, which agents will run on their boards.
        Firmware = "firmware",
        /// Download a backup of everything.
        Backup = "backup",
    }
}

impl Role {
    pub fn grants(self, wanted: Role) -> bool {
        self == wanted || (self, wanted) == (Self::Submit, Self::Read)
    }
}

/// What the caller may do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Session {
    pub token_required: bool,
    /// The name of the caller's token.
    pub name: Option<String>,
    /// Empty until the caller has signed in.
    pub roles: Vec<Role>,
    /// The server's.
    pub version: String,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SignIn {
    pub token: String,
}

/// A token, without its secret.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Token {
    pub name: String,
    pub roles: Vec<Role>,
    pub created_at: Time,
}
