//! Flashes boards, real or emulated, and times each level.
