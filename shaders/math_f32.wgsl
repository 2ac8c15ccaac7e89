// The elementary functions in f32: WGSL's own, kept inside the ranges in which they are defined.

fn math_is_finite(x: f32) -> bool {
    return (bitcast<u32>(x) & math_infinity_bits) != math_infinity_bits;
}

fn math_exp(x: f32) -> f32 {
    return exp(x);
}

fn math_ln(x: f32) -> f32 {
    return select(math_ln_of_special(x), log(x), x > 0 && math_is_finite(x));
}

fn math_pow_of_positive(x: f32, y: f32) -> f32 {
    return select(pow(x, y), 1.0, x == 1);
}

fn math_sin(x: f32) -> f32 {
    return sin(x);
}

fn math_cos(x: f32) -> f32 {
    return cos(x);
}

// WGSL's may be a quotient of exponentials, which overflows for a large x and cancels for a small one.
fn math_tanh(x: f32) -> f32 {
    let square = x * x;
    let series = x + x * square * (-1.0 / 3.0 + square * (2.0 / 15.0 + square * (-17.0 / 315.0)));
    return select(select(tanh(x), sign(x), abs(x) > 10), series, abs(x) < 0.125);
}
