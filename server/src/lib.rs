//! The HTTP API, the task queue and their storage.
