//! Multigrid on grids and meshes. Each problem has a source that makes a chosen function its exact solution.

#[path = "../common/mod.rs"]
mod common;

mod batch;
mod choice;
mod kinds;
mod meshes;
mod newton;
