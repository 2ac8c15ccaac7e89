//! The slope from which a method with a history starts.

use crate::error::Failure;
use crate::newton::Context;
use crate::numeric::columns::Columns;
use crate::numeric::vectors::{add_linear_combination, linear_combination};

/// Sets `slope` to `h·y'` at `cx.state.y`, with the latest factors, whose first shift is real and about `h`.
///
/// With `S` their inverse, it is taken as `(2 - S·M)·S·h·f`. That is exact to second order, needs no
/// inverse of `M`, and stays bounded where a stiff component is off its slow manifold.
pub(super) async fn first_slope(
    cx: &mut Context<'_>,
    h: f64,
    slope: &mut Columns,
    scratch: &mut Columns,
) -> Result<(), Failure> {
    cx.ensure_slope()?;
    let once = scratch;
    once.shape(cx.n(), 1);
    linear_combination(&cx.model.threads, once.rows_mut(), &[(&[-h], cx.state.slope.rows())]);
    cx.solve(&[0], once).await?;
    slope.copy_from(cx.model.times_mass(once, &mut cx.scratch[0]));
    cx.solve(&[0], slope).await?;
    add_linear_combination(&cx.model.threads, slope.rows_mut(), &[(&[-2.0], once.rows())]);
    Ok(())
}
