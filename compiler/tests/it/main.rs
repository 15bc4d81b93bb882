//! The compiler and the runtime, together.

mod accuracy;
mod arena;
mod cost;
mod detect;
mod emulated;
mod errors;
mod footprint;
mod interpreter;
mod loader;
mod nested_csr;
mod networks;
mod policy;
