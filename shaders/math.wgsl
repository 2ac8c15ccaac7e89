// What math_f32.wgsl and math_f64.wgsl share. The host declares `Real` as f32 or f64.
//
// A compiler may assume that no NaN occurs, so NaNs are made and recognised by their bits.

const math_nan_bits = 0x7fc00000u;
const math_infinity_bits = 0x7f800000u;

// The f32 with these bits. As a constant expression, one that is not finite would be refused.
fn math_from_bits(bits: u32) -> Real {
    return Real(bitcast<f32>(bits));
}

fn math_is_nan(x: Real) -> bool {
    return (bitcast<u32>(f32(x)) & 0x7fffffffu) > math_infinity_bits;
}

fn math_finite_or_zero(x: Real) -> Real {
    return select(Real(0), x, math_is_finite(x));
}

// The logarithm of a number that is not positive and finite.
fn math_ln_of_special(x: Real) -> Real {
    return select(select(x, math_from_bits(math_nan_bits), x < 0), -math_from_bits(math_infinity_bits), x == 0);
}

// With the special cases of C's `pow`, but for the sign of a zero.
fn math_pow(x: Real, y: Real) -> Real {
    var power = math_pow_of_positive(abs(x), y);
    if x == 0 || !math_is_finite(x) {
        power = select(Real(0), math_from_bits(math_infinity_bits), (x == 0) == (y < 0));
    }
    let is_whole = floor(y) == y;
    let is_odd = is_whole && floor(0.5 * y) != 0.5 * y;
    power = select(power, -power, x < 0 && is_odd);
    if math_is_nan(x) || math_is_nan(y) || (x < 0 && math_is_finite(x) && !is_whole) {
        power = math_from_bits(math_nan_bits);
    }
    return select(power, Real(1), y == 0 || x == 1);
}
