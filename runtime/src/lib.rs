//! Runs a nested sparse int8 model at a chosen level, without std or allocation.
