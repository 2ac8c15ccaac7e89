//! Traced systems and grids, through the public calls.

mod systems;
