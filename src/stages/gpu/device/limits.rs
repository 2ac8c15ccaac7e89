//! What a device allows, and how much work may go in one submission.

/// What the device allows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    /// Bytes in a storage binding, in a buffer, and of workgroup memory.
    pub binding: usize,
    pub buffer: usize,
    pub workgroup_memory: usize,
    /// Invocations in a workgroup.
    pub group: usize,
    /// Workgroups along one dimension of a dispatch.
    pub grid: usize,
    /// Turns of all loops of one invocation in one dispatch.
    pub iterations: usize,
}

impl Limits {
    /// Mesa's software driver silently ends loops after 65,535 turns.
    pub const ITERATIONS: usize = 60_000;
    pub const LEAST_BYTES: usize = 4096;
}

/// The work of a dispatch or a submission.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Effort {
    /// Window entries updated, by all jobs.
    pub words: usize,
    /// Loop turns that follow one another.
    pub iterations: usize,
}

impl Effort {
    /// The most for one submission. At 2 words a nanosecond, or 50 ns a dependent turn, as on a slow
    /// integrated GPU, either is about 0.1 s: a twentieth of what Windows' watchdog allows.
    pub const SUBMISSION: Self = Self { words: 1 << 28, iterations: 1 << 21 };
}
