//! The kernels, and the WGSL that each is put together from.

use crate::stages::engine::Precision;

/// Invocations in a workgroup, unless a large window wants more: a whole wavefront on every GPU.
pub(super) const LEAST_GROUP: usize = 64;

/// The flags of a status. A pivot was too small to divide by.
pub(super) const SMALL_PIVOT: u32 = 1;
/// Elimination without row swaps made entries large enough to lose accuracy.
pub(super) const GROWTH: u32 = 2;
/// The probe's solution is too far from the known one.
pub(super) const INACCURATE: u32 = 4;

/// The probe's error is about the factor by which a Newton pass reduces a smooth error. Beyond this
/// the passes become more numerous, and then the steps.
const PROBE_LIMIT: f64 = 1.0 / 32.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Phase {
    Factor,
    Forward,
    Backward,
}

impl Phase {
    pub const ALL: [Self; 3] = [Self::Factor, Self::Forward, Self::Backward];
}

/// The numbers that a kernel computes with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Format {
    pub precision: Precision,
    pub complex: bool,
}

impl Format {
    pub fn real_bytes(self) -> usize {
        match self.precision {
            Precision::Single => size_of::<f32>(),
            Precision::Double => size_of::<f64>(),
        }
    }

    pub fn number_bytes(self) -> usize {
        self.real_bytes() * (1 + usize::from(self.complex))
    }
}

/// Where a job keeps the part of the matrix, or of the vector, that it is working on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Window {
    /// In one invocation's registers. The kernel is compiled for this shape.
    Registers {
        rows: usize,
        spikes: usize,
    },
    /// In this many words of workgroup memory.
    Workgroup {
        words: usize,
    },
    Storage,
}

/// All that a pipeline is compiled for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Kernel {
    pub phase: Phase,
    pub format: Format,
    pub pivoting: bool,
    /// Whether it works on a reduced system.
    pub reduced: bool,
    /// Invocations to a job: 1, or a whole workgroup.
    pub team: usize,
    pub window: Window,
}

macro_rules! shader {
    ($name:literal) => {
        include_str!(concat!("../../../../shaders/", $name, ".wgsl"))
    };
}

impl Kernel {
    /// Invocations in a workgroup.
    pub fn group(self) -> usize {
        self.team.max(LEAST_GROUP)
    }

    pub fn source(self) -> String {
        [
            self.declarations().as_str(),
            if self.format.complex { shader!("complex") } else { shader!("real") },
            shader!("job"),
            shader!("source"),
            if self.team == 1 { shader!("team_invocation") } else { shader!("team_workgroup") },
            match self.window {
                Window::Registers { .. } => shader!("window_private"),
                Window::Workgroup { .. } | Window::Storage => shader!("window_ring"),
            },
            match self.phase {
                Phase::Factor => shader!("factor"),
                Phase::Forward => shader!("forward"),
                Phase::Backward => shader!("backward"),
            },
        ]
        .join("\n")
    }

    fn declarations(self) -> String {
        // Rows are scaled to about 1. The least pivot leaves room to multiply by its reciprocal, and the
        // growth limit gives up a third of the digits of f32, or a quarter of those of f64.
        let (real, least_exponent, least_pivot, growth_limit) = match self.format.precision {
            Precision::Single => ("alias Real = f32;", f32::MIN_EXP - 1, 1e-30, 256.0),
            Precision::Double => ("enable wgpu_f64;\nalias Real = f64;", f64::MIN_EXP - 1 + 14, 1e-290, 8192.0),
        };
        let (rows, spikes, words) = match self.window {
            Window::Registers { rows, spikes } => {
                (rows, spikes, (rows + spikes).pow(if self.phase == Phase::Factor { 2 } else { 1 }))
            }
            Window::Workgroup { words } => (0, 0, words),
            Window::Storage => (0, 0, 1),
        };
        let Self { team, pivoting, reduced, .. } = self;
        format!(
            "{real}
const TEAM = {team}u;
const GROUP = {group}u;
const PIVOTING = {pivoting};
const REDUCED = {reduced};
const ROWS = {rows}u;
const SPIKES = {spikes}u;
const WINDOW_WORDS = {words}u;
const LEAST_EXPONENT = {least_exponent};
const LEAST_PIVOT: Real = {least_pivot:e};
const GROWTH_LIMIT: Real = {growth_limit:e};
const PROBE_LIMIT: Real = {PROBE_LIMIT:e};
const SMALL_PIVOT = {SMALL_PIVOT}u;
const GROWTH = {GROWTH}u;
const INACCURATE = {INACCURATE}u;
",
            group = self.group()
        )
    }
}

#[cfg(test)]
mod tests {
    use naga::back::{hlsl, msl, spv};
    use naga::valid::{Capabilities, ValidationFlags, Validator};

    use super::*;

    fn translate(kernel: Kernel) {
        let source = kernel.source();
        let module = naga::front::wgsl::parse_str(&source).unwrap_or_else(|e| panic!("{}", e.emit_to_string(&source)));
        let single = kernel.format.precision == Precision::Single;
        let capabilities = if single { Capabilities::empty() } else { Capabilities::FLOAT64 };
        let info = Validator::new(ValidationFlags::all(), capabilities).validate(&module).unwrap();
        assert!(!spv::write_vec(&module, &info, &spv::Options::default(), None).unwrap().is_empty());
        if single {
            let options = msl::Options { lang_version: (2, 0), ..Default::default() };
            let (_, translated) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
            assert!(translated.entry_point_names[0].is_ok(), "{kernel:?}");
            let (mut text, options, pipeline) = (String::new(), hlsl::Options::default(), Default::default());
            let translated = hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
            assert!(translated.entry_point_names[0].is_ok(), "{kernel:?}");
        }
    }

    #[test]
    fn every_kernel_translates_to_spirv_and_in_f32_to_msl_and_hlsl() {
        let (registers, shared) = (Window::Registers { rows: 3, spikes: 2 }, Window::Workgroup { words: 512 });
        for (team, window) in [(1, registers), (1, Window::Storage), (64, shared), (256, Window::Storage)] {
            for (pivoting, reduced) in [(false, false), (false, true), (true, false)] {
                for precision in [Precision::Single, Precision::Double] {
                    for (phase, complex) in Phase::ALL.into_iter().flat_map(|phase| [(phase, false), (phase, true)]) {
                        let format = Format { precision, complex };
                        translate(Kernel { phase, format, pivoting, reduced, team, window });
                    }
                }
            }
        }
    }
}
