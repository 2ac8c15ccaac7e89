//! How systems and right-hand sides are dealt to SIMD lanes.
//!
//! Systems `4g..4g + 4` form group `g`. A pass solves up to four right-hand sides of one group.

use super::number::{Lanes, Pair};
use crate::numeric::columns::RowsMut;
use crate::numeric::simd::{Isa, LANES, Quad};
use crate::stages::engine::{Shift, Target};

/// The negated shifts of a group. Spare lanes repeat the first, so that they stay finite.
#[inline]
pub(super) fn minus_shifts(group: &[Shift]) -> Pair {
    let mut lanes = Pair::default();
    for lane in 0..LANES {
        let shift = group.get(lane).unwrap_or(&group[0]).value;
        (lanes.re.0[lane], lanes.im.0[lane]) = (-shift.re, -shift.im);
    }
    lanes
}

/// Which factors each lane of a pass uses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Mode {
    /// Each lane has its own system, and all of those in use are real.
    Real,
    /// Each lane has its own system.
    Complex,
    /// All lanes use the real system in this lane.
    Shared(usize),
    /// One right-hand side, in lane 0, for the real system in this lane.
    Single(usize),
}

/// One sweep through the factors of a group.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pass {
    pub group: usize,
    pub mode: Mode,
    /// The column of each lane's real part.
    pub re: [Option<usize>; LANES],
    /// The column of each lane's imaginary part.
    pub im: [Option<usize>; LANES],
}

/// The passes for the two latest lists of targets: an integrator alternates between the stages and
/// the error estimate, and on a small problem planning would cost as much as solving.
#[derive(Default)]
pub(super) struct Planner {
    plans: [(Vec<Target>, Vec<Pass>); 2],
    latest: usize,
}

impl Planner {
    #[inline]
    pub fn passes(&mut self, targets: &[Target]) -> &[Pass] {
        if self.plans[self.latest].0 != targets {
            self.latest ^= 1;
            let (known, passes) = &mut self.plans[self.latest];
            if known != targets {
                targets.clone_into(known);
                plan(targets, passes);
            }
        }
        &self.plans[self.latest].1
    }
}

fn plan(targets: &[Target], passes: &mut Vec<Pass>) {
    passes.clear();
    for target in targets {
        let (group, own_lane) = (target.system / LANES, target.system % LANES);
        let alone = !target.complex
            && targets.iter().all(|other| other.system / LANES != group || other.system == target.system);
        let free_lane = |pass: &Pass| -> Option<usize> {
            let lanes = if alone { 0..LANES } else { own_lane..own_lane + 1 };
            lanes.into_iter().find(|&lane| pass.group == group && pass.re[lane].is_none())
        };
        let place = passes.iter().enumerate().find_map(|(index, pass)| Some((index, free_lane(pass)?)));
        let (index, lane) = place.unwrap_or_else(|| {
            passes.push(Pass { group, mode: Mode::Real, re: [None; LANES], im: [None; LANES] });
            (passes.len() - 1, if alone { 0 } else { own_lane })
        });
        let pass = &mut passes[index];
        pass.re[lane] = Some(target.column);
        if alone {
            pass.mode = if lane == 0 { Mode::Single(own_lane) } else { Mode::Shared(own_lane) };
        } else if target.complex {
            pass.im[lane] = Some(target.column + 1);
            pass.mode = Mode::Complex;
        }
    }
}

impl Pass {
    /// Rows `4·quad..4·quad + 4` of the right-hand sides, a row in each entry.
    #[inline(always)]
    pub fn gather<T: Lanes>(&self, isa: impl Isa, columns: &mut RowsMut<'_>, quad: usize) -> [T; LANES] {
        let re = gather_plane(isa, &self.re, columns, quad);
        let im = if T::COMPLEX { gather_plane(isa, &self.im, columns, quad) } else { re };
        let mut rows = [T::zeroed(); LANES];
        for row in 0..LANES {
            rows[row] = T::from_pair(Pair { re: re[row], im: im[row] });
        }
        rows
    }

    /// The inverse of [`Self::gather`].
    #[inline(always)]
    pub fn scatter<T: Lanes>(&self, isa: impl Isa, columns: &mut RowsMut<'_>, quad: usize, rows: [T; LANES]) {
        let [a, b, c, d] = [rows[0].to_pair(), rows[1].to_pair(), rows[2].to_pair(), rows[3].to_pair()];
        scatter_plane(isa, &self.re, columns, quad, [a.re, b.re, c.re, d.re]);
        if T::COMPLEX {
            scatter_plane(isa, &self.im, columns, quad, [a.im, b.im, c.im, d.im]);
        }
    }
}

#[inline(always)]
fn gather_plane(isa: impl Isa, from: &[Option<usize>; LANES], columns: &mut RowsMut<'_>, quad: usize) -> [Quad; LANES] {
    let mut lanes = [Quad::ZERO; LANES];
    for lane in 0..LANES {
        if let Some(column) = from[lane] {
            lanes[lane] = columns.column(column)[quad];
        }
    }
    isa.transpose(lanes)
}

#[inline(always)]
fn scatter_plane(
    isa: impl Isa,
    to: &[Option<usize>; LANES],
    columns: &mut RowsMut<'_>,
    quad: usize,
    rows: [Quad; LANES],
) {
    let lanes = isa.transpose(rows);
    for lane in 0..LANES {
        if let Some(column) = to[lane] {
            columns.column(column)[quad] = lanes[lane];
        }
    }
}
