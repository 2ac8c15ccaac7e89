//! The solver's settings about the GPU. They change `Solver::gpu`.
