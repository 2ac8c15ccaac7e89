//! What a family of methods provides.

use std::fmt;
use std::hash::Hash;

use nalgebra::{DMatrix, Schur};
use num_complex::Complex64;

use crate::error::Failure;
use crate::newton::{Context, Tangents};
use crate::numeric::polynomial::Polynomial;

/// The region of `z = h·λ` in which a method does not amplify solutions of `y' = λ·y`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Stability {
    /// The whole left half-plane, and infinitely stiff components vanish.
    LStable,
    /// The whole left half-plane.
    AStable,
    /// A wedge about the negative real axis.
    #[non_exhaustive]
    Wedge {
        /// Its half-angle, below 90.
        degrees: f64,
    },
    /// For `y'' = λ·y`: the whole negative real axis of `z = h²·λ`.
    NegativeAxis,
    /// For `y'' = λ·y`: the negative real axis of `z = h²·λ`, except for an interval.
    #[non_exhaustive]
    NegativeAxisExcept {
        /// The lower end of the unstable interval.
        from: f64,
        /// The upper end.
        to: f64,
    },
    /// A bounded region: the method is explicit, and of no use on stiff problems.
    Bounded,
}

impl fmt::Display for Stability {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&match self {
            Self::LStable => "L-stable".into(),
            Self::AStable => "A-stable".into(),
            Self::Wedge { degrees } => format!("A({degrees:.3}°)-stable"),
            Self::NegativeAxis => "stable for z < 0".into(),
            Self::NegativeAxisExcept { from, to } => format!("stable for z < 0 except in ({from}, {to})"),
            Self::Bounded => "explicit".into(),
        })
    }
}

/// The mass matrices that a method can handle, each including those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum MassSupport {
    None,
    Regular,
    IndexOne,
    HigherIndex,
}

/// The facts about a method. For variable order they are those of the highest.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Properties {
    pub order: u32,
    pub stage_order: u32,
    /// Independent calls of f in a round.
    pub parallel_width: usize,
    pub variable_order: bool,
    pub source: &'static str,
    pub mass: MassSupport,
    pub second_order_only: bool,
    /// Whether f is called beyond the end of a step.
    pub looks_ahead: bool,
}

/// One method of a family. `Display` gives its name.
pub(crate) trait Variant: Copy + Eq + Hash + fmt::Debug + fmt::Display {
    type Stepper: Stepper;

    fn all() -> Vec<Self>;
    /// It is called for every solve, so it must be cheap.
    fn properties(self) -> Properties;
    fn stability(self) -> Stability;
    /// `R(z)`; where a step multiplies by a matrix, its eigenvalue of largest modulus.
    fn stability_function(self, z: Complex64) -> Complex64;
    /// The limit of [`Self::stability_function`] along the negative real axis (a modulus, for a matrix).
    fn stability_at_infinity(self) -> f64;
    /// It is called for every solve, so coefficients come from a cache.
    fn stepper(self) -> Self::Stepper;
}

/// The eigenvalue of largest modulus of the matrix by which a step multiplies. NaN if an entry is.
pub(super) fn dominant_eigenvalue(matrix: DMatrix<Complex64>) -> Complex64 {
    /// Far more than a method's matrix needs; it ends the search on a NaN.
    const MOST_ITERATIONS: usize = 10_000;
    let Some(schur) = Schur::try_new(matrix, f64::EPSILON, MOST_ITERATIONS) else {
        return Complex64::new(f64::NAN, f64::NAN);
    };
    schur.unpack().1.diagonal().fold(Complex64::ZERO, |best, next| if best.norm() > next.norm() { best } else { next })
}

/// The state of a method during a run. Step sizes `h` are signed.
///
/// The driver calls `restart`, then for each attempt `limit` and `attempt`, perhaps `interpolant`, and
/// `accept` or `reject`. Once a stepper has reached its largest order it does not allocate.
pub(crate) trait Stepper: Send {
    /// Forgets all history: the next attempt starts from `cx.state.y` at `cx.state.t = 0`. Gives the power of `h`
    /// in the error estimate of that attempt, from which the driver chooses its size.
    fn restart(&mut self, cx: &Context<'_>) -> usize;

    /// The step, no longer than `h`, that the method's history permits. Not called at a fixed step.
    fn limit(&self, _cx: &Context<'_>, h: f64) -> f64 {
        h
    }

    /// Whether each step needs `cx.state.slope`. The driver then evaluates it at `y_new` before it accepts
    /// the step, and so rejects one that ends outside the domain of f.
    fn needs_slope(&self) -> bool {
        true
    }

    /// Whether the error estimate shows a jump in f wherever in the step it lies. If not, the driver looks for one.
    fn sees_jumps(&self) -> bool {
        true
    }

    /// Whether the error estimate bounds the error of the interpolant too. If not, the driver tests that.
    fn controls_interpolant(&self) -> bool {
        false
    }

    /// Sets `cx.state.y_new` to the state at `cx.state.t + h`, and gives the error in units of the tolerance. If
    /// `cx.fixed_step`, the error is ignored and need not be estimated.
    fn attempt(&mut self, cx: &mut Context<'_>, h: f64) -> impl Future<Output = Result<f64, Failure>> + Send;

    /// The interpolant of the latest attempt, which passed its error test, from `cx.state.y` to `cx.state.y_new`.
    /// `slope_new` is f at its end if [`Self::needs_slope`]. The driver checks the accuracy.
    fn interpolant(&mut self, cx: &Context<'_>, h: f64, slope_new: &[f64], out: &mut Polynomial);

    /// Sets the interpolant of the sensitivities, for a method that has them.
    fn interpolate_tangents(&self, _cx: &Context<'_>, _tangents: &mut Tangents<'_>) {}

    /// The latest attempt stands. Gives the ratio of the next step to `h`. `cx.state.y` and `cx.state.t` are still
    /// those of the start. `clipped` says that tiny components of `cx.state.y_new` were set to zero.
    fn accept(&mut self, cx: &mut Context<'_>, h: f64, error: f64, clipped: bool) -> f64;

    /// The latest attempt is void: by its `error`, above 1 or NaN, or for another reason (`None`), in
    /// which case the driver chooses the next step itself. Gives the ratio of the next attempt to `h`.
    fn reject(&mut self, cx: &mut Context<'_>, h: f64, error: Option<f64>) -> f64;
}

/// Joins families into one: an enum of their variants, and an enum of their steppers. An `async` method
/// cannot be called through `dyn` without an allocation.
macro_rules! join_families {
    ($variant:ident, $stepper:ident { $($name:ident($family:ty)),+ $(,)? }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum $variant { $($name($family)),+ }

        #[allow(clippy::large_enum_variant, reason = "a run has one, and does not move it")]
        pub(crate) enum $stepper { $($name(<$family as $crate::methods::family::Variant>::Stepper)),+ }

        const _: () = {
            use num_complex::Complex64;
            use $crate::error::Failure;
            use $crate::methods::family::{Properties, Stability, Stepper, Variant};
            use $crate::newton::{Context, Tangents};
            use $crate::numeric::polynomial::Polynomial;

            impl std::fmt::Display for $variant {
                fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                    match self { $(Self::$name(own) => std::fmt::Display::fmt(own, out)),+ }
                }
            }

            impl Variant for $variant {
                type Stepper = $stepper;

                fn all() -> Vec<Self> {
                    [$(<$family>::all().into_iter().map(Self::$name).collect::<Vec<Self>>()),+].concat()
                }
                fn properties(self) -> Properties {
                    match self { $(Self::$name(own) => own.properties()),+ }
                }
                fn stability(self) -> Stability {
                    match self { $(Self::$name(own) => own.stability()),+ }
                }
                fn stability_function(self, z: Complex64) -> Complex64 {
                    match self { $(Self::$name(own) => own.stability_function(z)),+ }
                }
                fn stability_at_infinity(self) -> f64 {
                    match self { $(Self::$name(own) => own.stability_at_infinity()),+ }
                }
                fn stepper(self) -> $stepper {
                    match self { $(Self::$name(own) => $stepper::$name(own.stepper())),+ }
                }
            }

            impl Stepper for $stepper {
                fn restart(&mut self, cx: &Context<'_>) -> usize {
                    match self { $(Self::$name(own) => own.restart(cx)),+ }
                }
                #[inline]
                fn limit(&self, cx: &Context<'_>, h: f64) -> f64 {
                    match self { $(Self::$name(own) => own.limit(cx, h)),+ }
                }
                #[inline]
                fn needs_slope(&self) -> bool {
                    match self { $(Self::$name(own) => own.needs_slope()),+ }
                }
                #[inline]
                fn sees_jumps(&self) -> bool {
                    match self { $(Self::$name(own) => own.sees_jumps()),+ }
                }
                #[inline]
                fn controls_interpolant(&self) -> bool {
                    match self { $(Self::$name(own) => own.controls_interpolant()),+ }
                }
                async fn attempt(&mut self, cx: &mut Context<'_>, h: f64) -> Result<f64, Failure> {
                    match self { $(Self::$name(own) => own.attempt(cx, h).await),+ }
                }
                fn interpolant(&mut self, cx: &Context<'_>, h: f64, slope_new: &[f64], out: &mut Polynomial) {
                    match self { $(Self::$name(own) => own.interpolant(cx, h, slope_new, out)),+ }
                }
                fn interpolate_tangents(&self, cx: &Context<'_>, tangents: &mut Tangents<'_>) {
                    match self { $(Self::$name(own) => own.interpolate_tangents(cx, tangents)),+ }
                }
                fn accept(&mut self, cx: &mut Context<'_>, h: f64, error: f64, clipped: bool) -> f64 {
                    match self { $(Self::$name(own) => own.accept(cx, h, error, clipped)),+ }
                }
                fn reject(&mut self, cx: &mut Context<'_>, h: f64, error: Option<f64>) -> f64 {
                    match self { $(Self::$name(own) => own.reject(cx, h, error)),+ }
                }
            }
        };
    };
}
pub(super) use join_families;
