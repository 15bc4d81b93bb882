//! Trains nested sparse networks with burn.
