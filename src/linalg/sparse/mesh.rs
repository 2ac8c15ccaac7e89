//! The cost of a mesh's LU, told from its shape. On a large mesh the analysis alone would take as long as a
//! whole run by multigrid.

use super::lu::Cost;
use crate::matrix::Pattern;

/// A row with this many times the mean number of entries joins distant parts, and is not followed.
const LONG_RATIO: usize = 6;

pub(in crate::linalg) struct Mesh {
    size: f64,
    /// Of the levels of a breadth-first search: the largest, which is about the largest separator, and their number.
    width: f64,
    length: f64,
}

impl Mesh {
    /// `None` for a network, whose distances are shorter than in any mesh of three dimensions.
    pub fn of(pattern: &Pattern) -> Option<Self> {
        let n = pattern.size();
        let longest = LONG_RATIO * pattern.entry_count() / n;
        let mut is_seen = vec![false; n];
        let mut order = Vec::with_capacity(n);
        let mut width = 0;
        let mut length = 0;
        for root in 0..n {
            if std::mem::replace(&mut is_seen[root], true) {
                continue;
            }
            let mut level = order.len()..order.len() + 1;
            let mut levels = 0;
            order.push(root);
            while !level.is_empty() {
                width = width.max(level.len());
                levels += 1;
                for at in level.clone() {
                    let row = pattern.row(order[at]);
                    let followed = if row.len() <= longest { row } else { &[] };
                    order.extend(followed.iter().filter(|&&next| !std::mem::replace(&mut is_seen[next], true)));
                }
                level = level.end..order.len();
            }
            length = length.max(levels);
        }
        let mesh = Self { size: n as f64, width: width as f64, length: f64::from(length) };
        let is_one_piece = 8.0 * mesh.width * mesh.length >= mesh.size;
        (is_one_piece && mesh.length >= 0.7 * mesh.size.cbrt()).then_some(mesh)
    }

    /// Under nested dissection the work is a multiple of the cube of the largest separator. The factors hold a
    /// multiple of its square, or in two dimensions of its logarithm for each unknown. The multiples are rough.
    pub fn lu_cost(&self) -> Cost {
        let squares = (0.5 * self.length / self.width).max(1.0);
        let multiply_adds = 8.0 * squares * self.width.powi(3);
        let entries = (8.0 * self.size * self.width.log2()).max(12.0 * self.width.powi(2));
        Cost::of_counts(self.size / 10.0, entries, multiply_adds)
    }
}
