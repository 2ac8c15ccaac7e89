//! A sparse matrix handed to a band or dense engine, in another order and perhaps without a border.

use std::sync::Arc;
use std::task::{Poll, ready};

use num_complex::Complex64;

use super::analysis::{graph_of, symbolic_lu};
use super::border::{self, Border};
use super::graph::places;
use super::lu::SparseLu;
use crate::linalg::accuracy::Accuracy;
use crate::linalg::engine::{
    Backend, Config, Description, Engine, EngineBuilder, Factorization, Pencil, Progress, Shift, Target,
};
use crate::linalg::error::BatchError;
use crate::linalg::stats::BatchStats;
use crate::matrix::{Layout, Pattern};
use crate::numeric::columns::Columns;

/// An order of the unknowns, and the layout that the first of them then fit. The others are the border.
pub(super) struct Arrangement {
    pub order: Vec<usize>,
    pub layout: Layout,
}

impl Arrangement {
    /// The band of the unknowns in `inner`, which with `border` are all.
    pub fn band(pattern: &Pattern, inner: &[usize], border: &[usize]) -> Self {
        let places = places(pattern.size(), inner);
        let (mut lower, mut upper) = (0, 0);
        for (i, &row) in inner.iter().enumerate() {
            for j in pattern.row(row).iter().map(|&column| places[column]).filter(|&j| j < inner.len()) {
                lower = lower.max(i.saturating_sub(j));
                upper = upper.max(j.saturating_sub(i));
            }
        }
        Self { order: [inner, border].concat(), layout: Layout::band(inner.len(), lower, upper) }
    }

    pub fn border(&self) -> usize {
        self.order.len() - self.layout.n()
    }
}

pub(super) struct Reordered {
    pattern: Arc<Pattern>,
    config: Config,
    arrangement: Arrangement,
    is_natural: bool,
    inner: Box<dyn Engine>,
    border: Option<Border>,
    /// Takes over for good if the band is singular or nearly so without its border.
    replacement: Option<Box<dyn Engine>>,
    /// Where each entry of the pattern is in `jacobian` and `mass`: in the layout, or the border after it.
    slots: Vec<usize>,
    jacobian: Vec<f64>,
    mass: Vec<f64>,
    version: Option<u64>,
    sides: Columns,
    /// Whether `inner` has paused in a solve, and so may be using `sides`.
    waiting: bool,
}

impl Reordered {
    pub fn new(
        pattern: &Arc<Pattern>,
        arrangement: Arrangement,
        config: &Config,
        inner: EngineBuilder,
    ) -> Result<Self, BatchError> {
        let layout = &arrangement.layout;
        let border = (arrangement.border() > 0).then(|| Border::new(layout.n(), arrangement.border()));
        let count = layout.slots().saturating_add(border.as_ref().map_or(0, Border::slots));
        // J, and the factors of one real and one complex system.
        BatchError::check_memory(4.0 * size_of::<f64>() as f64 * count as f64)?;
        let places = places(pattern.size(), &arrangement.order);
        let slot = |(row, column): (usize, usize)| {
            let i = places[row];
            let j = places[column];
            layout.slot(i, j).unwrap_or_else(|| layout.slots() + border.as_ref().map_or(0, |border| border.slot(i, j)))
        };
        Ok(Self {
            pattern: pattern.clone(),
            config: config.clone(),
            is_natural: arrangement.order[..layout.n()].is_sorted(),
            inner: inner(layout, config)?,
            slots: pattern.entries().map(slot).collect(),
            arrangement,
            border,
            replacement: None,
            jacobian: vec![0.0; count],
            mass: Vec::new(),
            version: None,
            sides: Columns::default(),
            waiting: false,
        })
    }

    fn factor_arranged(&mut self, pencil: Pencil<'_>, shifts: &[Shift], stats: &mut BatchStats) -> Progress {
        if self.version.replace(pencil.version) != Some(pencil.version) {
            self.mass.resize(pencil.mass.map_or(0, |_| self.jacobian.len()), 0.0);
            for (to, from) in [(&mut self.jacobian, pencil.jacobian), (&mut self.mass, pencil.mass.unwrap_or(&[]))] {
                self.slots.iter().zip(from).for_each(|(&slot, &value)| to[slot] = value);
            }
        }
        let section = |range: std::ops::Range<usize>| Pencil {
            mass: pencil.mass.map(|_| &self.mass[range.clone()]),
            jacobian: &self.jacobian[range],
            version: pencil.version,
        };
        let split = self.arrangement.layout.slots();
        if !self.border.as_ref().is_some_and(|border| border.waiting) {
            ready!(self.inner.factor(section(0..split), shifts, stats))?;
        }
        let Some(border) = &mut self.border else { return Poll::Ready(Ok(())) };
        border.factor(&mut *self.inner, section(split..self.jacobian.len()), shifts, stats)
    }
}

impl Engine for Reordered {
    fn factor(&mut self, pencil: Pencil<'_>, shifts: &[Shift], stats: &mut BatchStats) -> Progress {
        if let Some(replacement) = &mut self.replacement {
            return replacement.factor(pencil, shifts, stats);
        }
        self.waiting = false;
        let result = ready!(self.factor_arranged(pencil, shifts, stats));
        let failed = |border: &Border| border.has_grown || matches!(result, Err(BatchError::Singular { .. }));
        if self.config.backend == Backend::Gpu || !self.border.as_ref().is_some_and(failed) {
            return Poll::Ready(result);
        }
        log::debug!("the band is nearly singular without its border; changing to a sparse LU");
        stats.cpu_fallbacks += usize::from(self.inner.describe().backend == Backend::Gpu);
        let graph = graph_of(&self.pattern)?;
        let symbolic = symbolic_lu(&self.pattern, &graph, &graph.searches_from_the_ends())?;
        let replacement = Box::new(SparseLu::new(&self.pattern, symbolic, &self.config));
        self.replacement.insert(replacement).factor(pencil, shifts, stats)
    }

    fn solve(
        &mut self,
        accuracy: &Accuracy,
        targets: &[Target],
        columns: &mut Columns,
        stats: &mut BatchStats,
    ) -> Progress {
        if let Some(replacement) = &mut self.replacement {
            return replacement.solve(accuracy, targets, columns, stats);
        }
        if self.is_natural && self.border.is_none() {
            return self.inner.solve(accuracy, targets, columns, stats);
        }
        let (inner, edge) = self.arrangement.order.split_at(self.arrangement.layout.n());
        let planes = |target: &Target| target.column..=target.column + usize::from(target.complex);
        if !self.waiting {
            self.sides.shape(inner.len(), columns.count());
            for column in targets.iter().flat_map(planes) {
                let from = &columns[column];
                self.sides[column].iter_mut().zip(inner).for_each(|(to, &unknown)| *to = from[unknown]);
            }
        }
        self.waiting = true;
        let solved = ready!(self.inner.solve(accuracy, targets, &mut self.sides, stats));
        self.waiting = false;
        solved?;
        for target in targets {
            let mut x = [Complex64::ZERO; border::WIDEST];
            if let Some(border) = &self.border {
                for (x, &unknown) in x.iter_mut().zip(edge) {
                    x.re = columns[target.column][unknown];
                    x.im = if target.complex { columns[target.column + 1][unknown] } else { 0.0 };
                }
                border.complete(*target, &mut self.sides, &mut x[..edge.len()]);
            }
            for (plane, column) in planes(target).enumerate() {
                let to = &mut columns[column];
                self.sides[column].iter().zip(inner).for_each(|(&from, &unknown)| to[unknown] = from);
                x.iter().zip(edge).for_each(|(x, &unknown)| to[unknown] = [x.re, x.im][plane]);
            }
        }
        Poll::Ready(Ok(()))
    }

    fn describe(&self) -> Description {
        if let Some(replacement) = &self.replacement {
            return replacement.describe();
        }
        let mut description = self.inner.describe();
        if let Factorization::Banded { reordered, border, .. } = &mut description.factorization {
            *reordered = !self.is_natural;
            *border = self.arrangement.border();
            description.factor_cost += *border as f64;
        }
        description
    }
}
