//! Scaling by powers of two, which rounds nothing and lets numbers of any size survive `f32`.
//!
//! Each row of `J` and of `M`, and each shift, goes to the device as a mantissa near 1 and an exponent.
//! From the exponents the device and the host both work out the scale of each row of `M - shift·J`.

use num_complex::Complex64;

use super::kernel::Format;
use super::shape::Key;
use crate::numeric::columns::Columns;
use crate::stages::engine::{Pencil, Precision, Target};

/// The exponent of zero: below any sum of two true ones.
const ABSENT: i32 = -100_000;
/// The exponent of infinity and NaN.
const NOT_FINITE: i32 = f64::MAX_EXP;
/// A right-hand side's largest entry gets this exponent. In `f32` that keeps entries 1e50 times
/// smaller, and leaves the solution room to be 1e26 times larger.
const SIDE_EXPONENT: i32 = 40;

fn exponent(value: f64) -> i32 {
    if value == 0.0 { ABSENT } else { (value.to_bits() >> 52 & 0x7ff) as i32 - 1023 }
}

/// `value·2^exponent`, by two factors, since one could overflow where the product does not.
#[inline]
fn scaled(value: f64, exponent: i32) -> f64 {
    let power = |exponent: i32| f64::from_bits(((exponent.clamp(-1022, 1023) + 1023) as u64) << 52);
    value * power(exponent / 2) * power(exponent - exponent / 2)
}

/// Writes number `index` of a run of `Real`s.
#[inline]
fn put(precision: Precision, bytes: &mut [u8], index: usize, value: f64) {
    match precision {
        Precision::Single => bytes.as_chunks_mut().0[index] = (value as f32).to_le_bytes(),
        Precision::Double => bytes.as_chunks_mut().0[index] = value.to_le_bytes(),
    }
}

#[inline]
fn get(precision: Precision, bytes: &[u8], index: usize) -> f64 {
    match precision {
        Precision::Single => f32::from_le_bytes(bytes.as_chunks().0[index]).into(),
        Precision::Double => f64::from_le_bytes(bytes.as_chunks().0[index]),
    }
}

/// The values as the shaders' `Real`s.
pub(super) fn encode(format: Format, values: impl Iterator<Item = f64>) -> Vec<u8> {
    match format.precision {
        Precision::Single => values.flat_map(|value| (value as f32).to_le_bytes()).collect(),
        Precision::Double => values.flat_map(f64::to_le_bytes).collect(),
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct ScaledShift {
    pub mantissa: Complex64,
    pub exponent: i32,
}

impl ScaledShift {
    pub fn new(shift: Complex64) -> Self {
        let exponent = exponent(shift.re).max(exponent(shift.im));
        Self { mantissa: Complex64::new(scaled(shift.re, -exponent), scaled(shift.im, -exponent)), exponent }
    }
}

/// The exponents of the rows of `J` and `M`.
#[derive(Default)]
pub(super) struct RowScales {
    /// `[J, M]` for each row.
    exponents: Vec<[i32; 2]>,
    /// The most by which a row of `J` exceeds its row of `M`, where that is not zero.
    excess: i32,
}

impl RowScales {
    /// Finds the scales, and writes the scaled rows as `matrices` in shaders/job.wgsl has them.
    pub fn pack(&mut self, key: Key, pencil: Pencil<'_>, bytes: &mut Vec<u8>) {
        let (entries, precision) = (key.shape.entries(), key.format.precision);
        bytes.resize(key.shape.n * key.matrix_row_bytes(), 0);
        self.exponents.clear();
        self.excess = ABSENT;
        for (row, bytes) in bytes.chunks_exact_mut(key.matrix_row_bytes()).enumerate() {
            let mut pack_row = |matrix: &[f64], first: usize| {
                let values = &matrix[row * entries..][..entries];
                let largest = values.iter().fold(ABSENT, |largest, &value| largest.max(exponent(value)));
                let mut sum = 0.0;
                for (index, &value) in values.iter().enumerate() {
                    let value = scaled(value, -largest);
                    put(precision, bytes, first + index, value);
                    sum += value;
                }
                put(precision, bytes, first + entries, sum);
                put(precision, bytes, first + entries + 1, largest.into());
                largest
            };
            let (jacobian, mass) = (pack_row(pencil.jacobian, 0), pencil.mass.map_or(0, |m| pack_row(m, entries + 2)));
            self.exponents.push([jacobian, mass]);
            if mass != ABSENT {
                self.excess = self.excess.max(jacobian - mass);
            }
        }
    }

    /// The most bits of `M` that forming `M - shift·J` rounds away.
    pub fn bits_lost(&self, shift: ScaledShift) -> i32 {
        self.excess + shift.exponent
    }

    fn of(&self, shift: ScaledShift) -> impl Iterator<Item = i32> {
        self.exponents.iter().map(move |&[jacobian, mass]| mass.max(jacobian + shift.exponent))
    }
}

/// A scaled right-hand side, and later its solution.
pub(super) struct Side {
    pub target: Target,
    pub bytes: Vec<u8>,
    /// The solution is what the device gives, times two to this. `None` if the side was not finite.
    exponent: Option<i32>,
}

impl Side {
    pub fn new(target: Target) -> Self {
        Self { target, bytes: Vec::new(), exponent: None }
    }

    /// The side's place among a number's parts, and its column, for its one or two columns.
    fn parts(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        (self.target.column..=self.target.column + usize::from(self.target.complex)).enumerate()
    }

    pub fn pack(&mut self, format: Format, scales: &RowScales, shift: ScaledShift, columns: &Columns) {
        self.bytes.clear();
        self.bytes.resize(columns.n() * format.number_bytes(), 0);
        let (mut largest, mut finite) = (ABSENT, true);
        for (_, column) in self.parts() {
            for (&value, scale) in columns[column].iter().zip(scales.of(shift)) {
                largest = largest.max(exponent(value) - scale);
                finite &= exponent(value) != NOT_FINITE;
            }
        }
        // Shaders may make anything of a NaN, so they get zeros in its place.
        self.exponent = finite.then_some(largest - SIDE_EXPONENT);
        let (Some(common), stride) = (self.exponent, 1 + usize::from(format.complex)) else { return };
        for (part, column) in self.parts() {
            for (row, (&value, scale)) in columns[column].iter().zip(scales.of(shift)).enumerate() {
                put(format.precision, &mut self.bytes, row * stride + part, scaled(value, -scale - common));
            }
        }
    }

    /// Whether the solution left the range of the device's numbers.
    pub fn overflowed(&self, format: Format) -> bool {
        let values = (0..self.bytes.len() / format.real_bytes()).map(|index| get(format.precision, &self.bytes, index));
        !values.fold(true, |finite, value| finite & value.is_finite())
    }

    pub fn unpack(&self, format: Format, columns: &mut Columns) {
        let stride = 1 + usize::from(format.complex);
        for (part, column) in self.parts() {
            let Some(exponent) = self.exponent else {
                columns[column].fill(f64::NAN);
                continue;
            };
            for (row, value) in columns[column].iter_mut().enumerate() {
                *value = scaled(get(format.precision, &self.bytes, row * stride + part), exponent);
            }
        }
    }
}
