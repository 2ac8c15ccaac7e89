//! The coefficients of Rodas5P, from G. Steinebach, "Construction of Rosenbrock-Wanner method Rodas5P and numerical
//! benchmarks within the Julia Differential Equations package", BIT 63 (2023), doi:10.1007/s10543-023-00967-x.
//!
//! They are in the form that needs no product with `J` (Hairer and Wanner II, IV.7). With `J` and `∂f/∂t` taken at
//! the start `(t, y)` of a step of `M·y' = f(t, y)`, and sums over `j < i`, stage `i` solves for its increment `u_i`:
//!
//! ```text
//! (M - GAMMA·h·J)·u_i = GAMMA·(h·f(t + NODES[i]·h, y + Σ A[i][j]·u_j) + M·Σ C[i][j]·u_j + D[i]·h²·∂f/∂t)
//! ```
//!
//! The step ends at `y_new = y + Σ B[i]·u_i`, which is the last stage's argument plus its increment. That argument is
//! the embedded solution of order 4, so the last increment is the error estimate.
//!
//! With `k_r = Σ DENSE[r][i]·u_i`, the interpolant of order 4 at the fraction `θ` of the step is
//!
//! ```text
//! (1 - θ)·y + θ·y_new + θ·(1 - θ)·(k_0 + θ·k_1 + θ²·k_2)
//! ```

pub(crate) const STAGES: usize = 8;
pub(crate) const ORDER: u32 = 5;
/// The power of `h` in the error estimate.
pub(crate) const ERROR_POWER: usize = 5;

pub(crate) const GAMMA: f64 = 0.21193756319429014;

pub(crate) const NODES: [f64; STAGES] =
    [0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1.0, 1.0, 1.0];

pub(crate) const D: [f64; STAGES] =
    [GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0.0, 0.0, 0.0];

pub(crate) const B: [f64; STAGES] = [
    -7.502846399306121,
    2.561846144803919,
    -11.627539656261098,
    -0.18268767659942256,
    0.030198172008377946,
    1.0,
    1.0,
    1.0,
];

/// Row `i` has `i` entries. The last three begin as [`B`] does.
pub(crate) const A: [&[f64]; STAGES] = [
    &[],
    &[3.0],
    &[2.849394379747939, 0.45842242204463923],
    &[-6.954028509809101, 2.489845061869568, -10.358996098473584],
    &[2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    B.split_at(5).0,
    B.split_at(6).0,
    B.split_at(7).0,
];

/// Row `i` has `i` entries.
#[rustfmt::skip]
pub(crate) const C: [&[f64]; STAGES] = [
    &[],
    &[-14.155112264123755],
    &[-17.97296035885952, -2.859693295451294],
    &[147.12150275711716, -1.41221402718213, 71.68940251302358],
    &[165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    &[24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471],
    &[30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
      -28.087943162872662],
    &[37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
      -54.66780262877968, -9.48861652309627],
];

#[rustfmt::skip]
pub(crate) const DENSE: [[f64; STAGES]; 3] = [
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
];

#[cfg(test)]
mod tests {
    use super::*;

    /// A rooted tree, and its coefficient in the B-series of each increment.
    struct Tree {
        size: usize,
        density: f64,
        /// Places in the list of trees, in ascending order.
        children: Vec<usize>,
        increments: [f64; STAGES],
    }

    fn dot(weights: &[f64], values: &[f64]) -> f64 {
        weights.iter().zip(values).map(|(weight, value)| weight * value).sum()
    }

    /// In a B-series `h·f` multiplies the children's coefficients, and `h·J` takes that of an only child.
    fn tree_with(children: Vec<usize>, trees: &[Tree]) -> Tree {
        let subtrees = || children.iter().map(|&child| &trees[child]);
        let size = 1 + subtrees().map(|tree| tree.size).sum::<usize>();
        let density = size as f64 * subtrees().map(|tree| tree.density).product::<f64>();
        let mut increments = [0.0; STAGES];
        for i in 0..STAGES {
            let from_f: f64 = subtrees().map(|tree| dot(A[i], &tree.increments)).product();
            let from_jacobian = if let [only] = children[..] { trees[only].increments[i] } else { 0.0 };
            increments[i] = GAMMA * (from_f + from_jacobian + dot(C[i], &increments));
        }
        Tree { size, density, children, increments }
    }

    /// All trees of up to six vertices, the smaller first.
    fn trees() -> Vec<Tree> {
        let mut trees = vec![tree_with(Vec::new(), &[])];
        for size in 2..=6 {
            let known = trees.len();
            for stem in 0..known {
                for branch in trees[stem].children.last().copied().unwrap_or(0)..known {
                    if trees[stem].size + trees[branch].size == size {
                        trees.push(tree_with([&trees[stem].children[..], &[branch]].concat(), &trees));
                    }
                }
            }
        }
        assert_eq!(trees.len(), 1 + 1 + 2 + 4 + 9 + 20);
        trees
    }

    /// The order of `y + Σ weights[i]·u_i` as the state at the fraction `theta` of the step.
    fn order_of(weights: &[f64], theta: f64) -> usize {
        let holds =
            |tree: &Tree| (dot(weights, &tree.increments) - theta.powi(tree.size as i32) / tree.density).abs() < 1e-12;
        trees().iter().find(|tree| !holds(tree)).expect("no order above 5").size - 1
    }

    #[test]
    fn the_step_has_order_five_and_the_embedded_solution_order_four() {
        assert_eq!(order_of(&B, 1.0), ORDER as usize);
        assert_eq!(order_of(A[STAGES - 1], 1.0), ERROR_POWER - 1);
    }

    #[test]
    fn the_interpolant_has_order_four() {
        for theta in [0.1, 0.3, 0.6, 0.9] {
            let bend = |i: usize| DENSE[0][i] + theta * (DENSE[1][i] + theta * DENSE[2][i]);
            let weights: [f64; STAGES] = std::array::from_fn(|i| theta * (B[i] + (1.0 - theta) * bend(i)));
            assert_eq!(order_of(&weights, theta), 4, "at {theta}");
        }
    }

    /// Time is one more unknown, with `t' = 1`, so the conditions of order hold for an f that depends on it.
    #[test]
    fn the_coefficients_of_time_are_those_of_an_unknown_with_slope_one() {
        let increments = trees()[0].increments;
        for i in 0..STAGES {
            assert!((increments[i] - D[i]).abs() < 1e-13, "D[{i}]");
            assert!((dot(A[i], &increments) - NODES[i]).abs() < 1e-13, "NODES[{i}]");
        }
    }
}
