//! A matrix as transport between cells plus a block in each cell.
//!
//! Transport leaves a constant field unchanged, so the blocks hold the reactions, the lumped mass, and the losses
//! through walls. A coarse level takes the Galerkin product of the transport, but only averages the blocks. That
//! keeps reactions within a cell on every level, and makes a Jacobian with new reactions cheap to carry down.

use super::cells::Cells;
use super::chunks::Chunks;
use super::csr::Csr;
use crate::matrix::Layout;
use crate::numeric::threads::Threads;

/// The slot of an entry that the layout lacks.
const ABSENT: u32 = u32::MAX;

/// The cells that one task reads.
const TASK_CELLS: usize = 1024;

/// The effect of field `from` in neighbouring cells on field `to`.
pub(super) struct Transport {
    pub to: usize,
    pub from: usize,
    /// Between cells, with the diagonal.
    pub matrix: Csr,
    /// The sum of the magnitudes in each row, with the sign of its diagonal.
    pub sizes: Vec<f64>,
    /// The share of each row that is not symmetric: 0 for diffusion, and 1 for wind alone.
    pub skews: Vec<f32>,
}

/// A diagonal below this share of its row is noise, as under central differences of a wind. It counts as
/// negative, which it would be with any diffusion.
const LEAST_DIAGONAL: f64 = 1e-4;

fn signed_size(diagonal: f64, size: f64) -> f64 {
    if diagonal.abs() > LEAST_DIAGONAL * size { size.copysign(diagonal) } else { -size }
}

fn sizes_of(matrix: &Csr) -> Vec<f64> {
    let size = |cell: usize| signed_size(matrix.get(cell, cell), matrix.row(cell).map(|entry| entry.1.abs()).sum());
    (0..matrix.height()).map(size).collect()
}

impl Transport {
    /// Takes the entries between cells, and moves the sum of each row to the `locals`.
    fn read(&mut self, slots: &[u32], value: &(impl Fn(u32) -> f64 + Sync), locals: &mut [f64], threads: &Threads) {
        let (starts, mut rest) = self.matrix.parts_mut();
        let mut tasks = Vec::new();
        for (task, (sizes, locals)) in self.sizes.chunks_mut(TASK_CELLS).zip(locals.chunks_mut(TASK_CELLS)).enumerate()
        {
            let starts = &starts[task * TASK_CELLS..][..=sizes.len()];
            let values = rest.split_off_mut(..starts[sizes.len()] - starts[0]).unwrap_or_default();
            tasks.push((starts, values, sizes, locals));
        }
        threads.for_each(10.0 * TASK_CELLS as f64, &mut tasks, &|_, (starts, values, sizes, locals)| {
            for cell in 0..sizes.len() {
                let row = &mut values[starts[cell] - starts[0]..starts[cell + 1] - starts[0]];
                let mut sum = 0.0;
                let mut size = 0.0;
                let mut diagonal = 0;
                for (place, (out, &slot)) in row.iter_mut().zip(&slots[starts[cell]..]).enumerate() {
                    *out = value(slot);
                    sum += *out;
                    size += out.abs();
                    diagonal = if slot == ABSENT { place } else { diagonal };
                }
                row[diagonal] = -sum;
                locals[cell] += sum;
                sizes[cell] = signed_size(-sum, size + sum.abs());
            }
        });
    }

    /// Adds the least diffusion that makes the differences of a wind one-sided. A Galerkin product makes them central,
    /// and no smoother copes with that once the wind outweighs diffusion across a coarse cell.
    pub fn upwind(&mut self, volumes: &[f64], threads: &Threads) {
        let matrix = &self.matrix;
        let upwinded = Csr::from_sums([matrix.height(); 2], threads, 4 * matrix.values.len(), &|cell, sum| {
            let direction = -self.sizes[cell].signum();
            for (other, value) in matrix.row(cell) {
                let mirror = volumes[other] / volumes[cell] * matrix.get(other, cell);
                let diffusion = (0.5 * direction * (value + mirror)).max(0.0);
                let missing = direction * (0.5 * (value - mirror).abs() - diffusion).max(0.0);
                sum.add(other, value + missing);
                sum.add(cell, -missing);
            }
        });
        self.sizes = sizes_of(&upwinded);
        self.matrix = upwinded;
    }

    pub fn measure_skews(&mut self, volumes: &[f64], threads: &Threads) {
        let matrix = &self.matrix;
        self.skews.resize(matrix.height(), 0.0);
        Chunks::new(matrix.height(), 1, threads).for_each(20.0, &mut self.skews, &|first, skews| {
            for (cell, skew) in (first..).zip(skews) {
                let mut difference = 0.0;
                let mut size = f64::MIN_POSITIVE;
                for (other, value) in matrix.row(cell).filter(|&(other, _)| other != cell) {
                    let own = volumes[cell] * value;
                    let mirror = volumes[other] * matrix.get(other, cell);
                    difference += (own - mirror).abs();
                    size += own.abs() + mirror.abs();
                }
                *skew = (difference / size) as f32;
            }
        });
    }

    fn coarsened(&self, restriction: &Csr, prolongation: &Csr, threads: &Threads) -> Self {
        let matrix = self.matrix.between(restriction, prolongation, threads);
        Self { sizes: sizes_of(&matrix), skews: Vec::new(), matrix, ..*self }
    }
}

/// The effect of field `from` on field `to` within each cell.
pub(super) struct Local {
    pub to: usize,
    pub from: usize,
    pub values: Vec<f64>,
    /// The transport between the same fields, by its index.
    pub transport: Option<usize>,
}

/// Pairs of fields that are not listed do not act on each other. `locals` is sorted by `to`, and has an item for
/// each transport and for each field with itself.
pub(super) struct Split {
    pub cells: usize,
    pub fields: usize,
    pub transports: Vec<Transport>,
    pub locals: Vec<Local>,
}

/// Where the values of the finest split are in the layout, in the same order.
pub(super) struct Slots {
    transports: Vec<Vec<u32>>,
    locals: Vec<Vec<u32>>,
}

/// One pair of fields while the rows are read.
struct Pair {
    matrix: Csr,
    transport_slots: Vec<u32>,
    local_slots: Vec<u32>,
    has_neighbours: bool,
    /// Whether the present row has its diagonal entry yet.
    has_diagonal: bool,
}

impl Pair {
    /// After so many cells with no entries.
    fn new(cells: usize, earlier: usize) -> Self {
        let mut pair = Self {
            matrix: Csr::new(cells),
            transport_slots: Vec::new(),
            local_slots: vec![ABSENT; cells],
            has_neighbours: false,
            has_diagonal: false,
        };
        (0..earlier).for_each(|cell| pair.end_row(cell));
        pair
    }

    #[inline]
    fn add(&mut self, cell: usize, other: usize, slot: usize) {
        if other >= cell {
            self.ensure_diagonal(cell);
        }
        if other == cell {
            self.local_slots[cell] = slot as u32;
        } else {
            self.matrix.push(other, 0.0);
            self.transport_slots.push(slot as u32);
            self.has_neighbours = true;
        }
    }

    #[inline]
    fn ensure_diagonal(&mut self, cell: usize) {
        if !std::mem::replace(&mut self.has_diagonal, true) {
            self.matrix.push(cell, 0.0);
            self.transport_slots.push(ABSENT);
        }
    }

    #[inline]
    fn end_row(&mut self, cell: usize) {
        self.ensure_diagonal(cell);
        self.matrix.end_row();
        self.has_diagonal = false;
    }
}

impl Split {
    /// The structure of those entries of the layout that `exist`, with zeros for values.
    pub fn new(layout: &Layout, cells: &Cells, exists: impl Fn(usize) -> bool) -> (Self, Slots) {
        let fields = cells.fields;
        let mut split = Self { cells: cells.count, fields, transports: Vec::new(), locals: Vec::new() };
        let mut slots = Slots { transports: Vec::new(), locals: Vec::new() };
        for to in 0..fields {
            let mut pairs: Vec<_> = (0..fields).map(|from| (from == to).then(|| Pair::new(cells.count, 0))).collect();
            for cell in 0..cells.count {
                let row = layout.row(cells.unknowns[cell * fields + to] as usize);
                row.filter(|&(_, slot)| exists(slot)).for_each(|(column, slot)| {
                    let place = cells.places[column];
                    let pair = &mut pairs[(place % fields as u32) as usize];
                    let other = (place / fields as u32) as usize;
                    pair.get_or_insert_with(|| Pair::new(cells.count, cell)).add(cell, other, slot);
                });
                pairs.iter_mut().flatten().for_each(|pair| pair.end_row(cell));
            }
            for (from, pair) in pairs.into_iter().enumerate().filter_map(|(from, pair)| Some((from, pair?))) {
                let transport = pair.has_neighbours.then_some(split.transports.len());
                split.locals.push(Local { to, from, values: vec![0.0; cells.count], transport });
                slots.locals.push(pair.local_slots);
                if pair.has_neighbours {
                    split.transports.push(Transport {
                        to,
                        from,
                        matrix: pair.matrix,
                        sizes: vec![0.0; cells.count],
                        skews: Vec::new(),
                    });
                    slots.transports.push(pair.transport_slots);
                }
            }
        }
        (split, slots)
    }

    /// Takes new values, in the layout that it was made for.
    pub fn read(&mut self, slots: &Slots, values: &[f64], threads: &Threads) {
        let value = |slot: u32| values.get(slot as usize).copied().unwrap_or(0.0);
        for (local, own_slots) in self.locals.iter_mut().zip(&slots.locals) {
            let mut tasks: Vec<_> = local.values.chunks_mut(TASK_CELLS).zip(own_slots.chunks(TASK_CELLS)).collect();
            threads.for_each(2.0 * TASK_CELLS as f64, &mut tasks, &|_, (out, slots)| {
                out.iter_mut().zip(*slots).for_each(|(out, &slot)| *out = value(slot));
            });
            if let Some(index) = local.transport {
                self.transports[index].read(&slots.transports[index], &value, &mut local.values, threads);
            }
        }
    }

    /// The next coarser split.
    pub fn coarsened(&self, restriction: &Csr, prolongation: &Csr, threads: &Threads) -> Self {
        let coarse = |fine: &Transport| fine.coarsened(restriction, prolongation, threads);
        let cells = restriction.height();
        let mut split = Self {
            cells,
            fields: self.fields,
            transports: self.transports.iter().map(coarse).collect(),
            locals: self.locals.iter().map(|fine| Local { values: vec![0.0; cells], ..*fine }).collect(),
        };
        split.average_blocks(self, restriction, threads);
        split
    }

    /// Renews the blocks alone, from the next finer split.
    pub fn average_blocks(&mut self, fine: &Self, restriction: &Csr, threads: &Threads) {
        threads.for_each(restriction.values.len() as f64, &mut self.locals, &|index, local| {
            let fine = &fine.locals[index].values;
            for (cell, value) in local.values.iter_mut().enumerate() {
                *value = restriction.row(cell).map(|(other, weight)| weight * fine[other]).sum();
            }
        });
    }

    /// The number of unknowns.
    pub fn size(&self) -> usize {
        self.cells * self.fields
    }

    /// The entries that [`Self::row`] gives in all, or a few more.
    pub fn entry_count(&self) -> usize {
        let between_cells: usize = self.transports.iter().map(|own| own.matrix.values.len() - self.cells).sum();
        between_cells + self.cells * self.locals.len()
    }

    /// Calls `visit` with each column and value of a row of the whole matrix.
    #[inline]
    pub fn row(&self, cell: usize, field: usize, mut visit: impl FnMut(usize, f64)) {
        let first = self.locals.partition_point(|local| local.to < field);
        for local in self.locals[first..].iter().take_while(|local| local.to == field) {
            let own = local.values[cell];
            match local.transport {
                None => visit(cell * self.fields + local.from, own),
                Some(index) => self.transports[index].matrix.row(cell).for_each(|(other, value)| {
                    visit(other * self.fields + local.from, if other == cell { value + own } else { value });
                }),
            }
        }
    }

    /// The block's entry of a field with itself.
    pub fn own_local(&self, field: usize) -> &Local {
        let before = self.locals.partition_point(|local| (local.to, local.from) < (field, field));
        &self.locals[before]
    }
}
