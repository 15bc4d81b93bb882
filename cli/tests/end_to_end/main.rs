//! The service as real processes: its whole path, crashes, a full disk, a restore and an upgrade.
//!
//! `NESTLING_BINARY` names another binary to test than the one that cargo built.

mod backup;
mod full_disk;
mod kills;
mod releases;
mod service;
mod whole_path;
