// The elementary functions in f64, for which WGSL has none. Each is within a few ulps over its whole range.
//
// There are no loops. Nothing relies on `fma` being fused, or on the error of a sum, which a compiler may optimise
// away: extra precision comes from numbers so short that their products are exact. The bits of an f64 cannot be
// reached, so exponents and leading bits are taken by way of f32.

// ln 2 as 32 bits and a rest.
const math_ln2_head = 0x1.62e42feep-1lf;
const math_ln2_tail = 0x1.a39ef35793c76p-33lf;

// Beyond this, exp is 0 or infinite.
const math_exp_limit = 800.0lf;

fn math_is_finite(x: f64) -> bool {
    return abs(x) <= 0x1.fffffffffffffp1023lf;
}

// The first `bits` significant bits of x, at most 24. It must be in the range of f32.
fn math_leading(x: f64, bits: u32) -> f64 {
    return math_from_bits(bitcast<u32>(f32(x)) & (0xffffffffu << (24u - bits)));
}

// For |k| < 127.
fn math_small_power_of_two(k: i32) -> f64 {
    return math_from_bits(u32(k + 127) << 23u);
}

// For |k| < 1000.
fn math_power_of_two(k: i32) -> f64 {
    let root = math_small_power_of_two(k >> 3u);
    let square = root * root;
    let fourth = square * square;
    return (fourth * fourth) * math_small_power_of_two(k & 7);
}

// x·2^k, where 2^k itself may be out of range.
fn math_scale(x: f64, k: i32) -> f64 {
    return (x * math_power_of_two(k >> 1u)) * math_power_of_two(k - (k >> 1u));
}

// mantissa·2^exponent
struct math_Scaled {
    mantissa: f64,
    exponent: i32,
}

// Moves a factor of `factor`, which is 2^bits, into the exponent if the mantissa is that far from 1.
fn math_narrow(x: math_Scaled, factor: f64, bits: i32) -> math_Scaled {
    let is_large = x.mantissa >= factor;
    let is_small = x.mantissa < 1.0 / factor;
    let scale = select(select(1.0lf, factor, is_small), 1.0 / factor, is_large);
    return math_Scaled(x.mantissa * scale, x.exponent + select(select(0, -bits, is_small), bits, is_large));
}

// A positive, finite x, with a mantissa from about √½ to √2.
fn math_normalize(x: f64) -> math_Scaled {
    var near = math_narrow(math_Scaled(x, 0), 0x1p512lf, 512);
    near = math_narrow(near, 0x1p256lf, 256);
    near = math_narrow(near, 0x1p128lf, 128);
    near = math_narrow(near, 0x1p64lf, 64);
    let k = i32(bitcast<u32>(f32(near.mantissa) * 1.4142135) >> 23u) - 127;
    return math_Scaled(near.mantissa * math_small_power_of_two(-k), near.exponent + k);
}

// exp(head + tail) is (1 + mantissa)·2^exponent, where |head| is at most the limit and the tail is small.
fn math_exp_parts(head: f64, tail: f64) -> math_Scaled {
    let k = floor(head * 1.4426950408889634 + 0.5);
    let r = (head - k * math_ln2_head) + (tail - k * math_ln2_tail);
    // Taylor's series, whose next term is below 5e-18 for |r| < 0.35.
    var sum = 1.0 / 479001600.0 + r * (1.0 / 6227020800.0);
    sum = 1.0 / 362880.0 + r * (1.0 / 3628800.0 + r * (1.0 / 39916800.0 + r * sum));
    sum = 1.0 / 720.0 + r * (1.0 / 5040.0 + r * (1.0 / 40320.0 + r * sum));
    sum = 1.0 / 6.0 + r * (1.0 / 24.0 + r * (1.0 / 120.0 + r * sum));
    return math_Scaled(r + r * r * (0.5 + r * sum), i32(k));
}

fn math_exp_of_sum(head: f64, tail: f64) -> f64 {
    let bounded = min(max(head, -math_exp_limit), math_exp_limit);
    let parts = math_exp_parts(bounded, select(0.0lf, tail, bounded == head));
    return math_scale(1.0 + parts.mantissa, parts.exponent);
}

fn math_exp(x: f64) -> f64 {
    return select(math_exp_of_sum(x, 0.0lf), x, math_is_nan(x));
}

fn math_tanh(x: f64) -> f64 {
    // From 20 on it rounds to 1.
    let parts = math_exp_parts(2.0 * min(abs(x), 20.0lf), 0.0lf);
    let power = math_small_power_of_two(parts.exponent);
    let exp_minus_one = power * parts.mantissa + (power - 1.0);
    let size = exp_minus_one / (exp_minus_one + 2.0);
    return select(select(size, -size, x < 0), x, math_is_nan(x));
}

// 2·atanh(s) is 2s + 2s³/3 + s⁵ times this function of z = s², to 1e-21 for |s| < 0.172.
fn math_atanh_rest(z: f64) -> f64 {
    var sum = 2.0 / 19.0 + z * (2.0 / 21.0 + z * (2.0 / 23.0 + z * (2.0 / 25.0)));
    sum = 2.0 / 13.0 + z * (2.0 / 15.0 + z * (2.0 / 17.0 + z * sum));
    return 2.0 / 5.0 + z * (2.0 / 7.0 + z * (2.0 / 9.0 + z * (2.0 / 11.0 + z * sum)));
}

// ln(1 + f) = 2·atanh(s) for s = f/(2 + f), and 2s = f - s·f.
fn math_ln(x: f64) -> f64 {
    let scaled = math_normalize(x);
    let k = f64(scaled.exponent);
    let f = scaled.mantissa - 1.0;
    let s = f / (scaled.mantissa + 1.0);
    let z = s * s;
    let correction = s * (f - z * (2.0 / 3.0 + z * math_atanh_rest(z))) - k * math_ln2_tail;
    return select(math_ln_of_special(x), k * math_ln2_head + (f - correction), x > 0 && math_is_finite(x));
}

// ln x to 62 bits, as a head of 24 bits and a tail.
//
// With s cut to 13 bits, its cube is exact. What the cut leaves out is 2·atanh(d), by the addition theorem.
fn math_extended_ln(x: f64) -> vec2<f64> {
    let scaled = math_normalize(x);
    let k = f64(scaled.exponent);
    let f = scaled.mantissa - 1.0;
    let s = math_leading(f / (scaled.mantissa + 1.0), 13u);
    let f_head = math_leading(f, 24u);
    let d = (((f - 2.0 * s) - s * f_head) - s * (f - f_head)) / ((scaled.mantissa + 1.0) - s * f);
    let z = s * s;
    let cube = s * z;
    let cubic_head = math_leading(cube * (2.0 / 3.0), 24u);
    let cubic_tail = (2.0 * cube - 3.0 * cubic_head) / 3.0;
    let small = cubic_tail + d * (2.0 + d * d * (2.0 / 3.0 + d * d * 0.4)) + k * math_ln2_tail;
    let rest = cube * z * math_atanh_rest(z) + small;
    let head = math_leading(k * math_ln2_head + 2.0 * s + cubic_head + rest, 24u);
    return vec2(head, (((k * math_ln2_head - head) + 2.0 * s) + cubic_head) + rest);
}

fn math_pow_of_positive(x: f64, y: f64) -> f64 {
    let ln = math_extended_ln(x);
    // Beyond this every power of a number other than 1 is 0 or infinite.
    let bounded = min(max(y, -1e30lf), 1e30lf);
    let head = math_leading(bounded, 24u);
    return math_exp_of_sum(head * ln.x, (bounded - head) * ln.x + bounded * ln.y);
}

// quarters·π/2 + rest, where |rest| is at most about π/4.
struct math_Angle {
    quarters: i32,
    rest: f64,
}

// The digits of 2/π in base 2^24, from the one of weight 2^72 down.
const math_two_over_pi = array<vec4<i32>, 14>(
    vec4(0, 0, 0, 0), vec4(0xa2f983, 0x6e4e44, 0x1529fc, 0x2757d1),
    vec4(0xf534dd, 0xc0db62, 0x95993c, 0x439041), vec4(0xfe5163, 0xabdebb, 0xc561b7, 0x246e3a),
    vec4(0x424dd2, 0xe00649, 0x2eea09, 0xd1921c), vec4(0xfe1deb, 0x1cb129, 0xa73ee8, 0x8235f5),
    vec4(0x2ebb44, 0x84e99c, 0x7026b4, 0x5f7e41), vec4(0x3991d6, 0x398353, 0x39f49c, 0x845f8b),
    vec4(0xbdf928, 0x3b1ff8, 0x97ffde, 0x05980f), vec4(0xef2f11, 0x8b5a0a, 0x6d1f6d, 0x367ecf),
    vec4(0x27cb09, 0xb74f46, 0x3f669e, 0x5fea2d), vec4(0x7527ba, 0xc7ebe5, 0xf17b3d, 0x0739f7),
    vec4(0x8a5292, 0xea6bfb, 0x5fb11f, 0x8d5d08), vec4(0x560330, 0x46fc7b, 0, 0),
);

// A large number divided by a power of 2^24 until it is below 2^24, and the eleven digits of 2/π that matter for it.
struct math_Window {
    x: f64,
    digits: array<vec4<i32>, 3>,
}

// Each division moves the window along. It moves by selects, since a table with a variable index takes the software
// driver a second to compile for each call.
fn math_window(large: f64) -> math_Window {
    let by_32 = large >= 0x1p768lf;
    var x = large * select(1.0lf, 0x1p-768lf, by_32);
    let by_16 = x >= 0x1p384lf;
    x *= select(1.0lf, 0x1p-384lf, by_16);
    let by_8 = x >= 0x1p192lf;
    x *= select(1.0lf, 0x1p-192lf, by_8);
    let by_4 = x >= 0x1p96lf;
    x *= select(1.0lf, 0x1p-96lf, by_4);
    let by_2 = x >= 0x1p48lf;
    x *= select(1.0lf, 0x1p-48lf, by_2);
    let by_1 = x >= 0x1p24lf;
    x *= select(1.0lf, 0x1p-24lf, by_1);

    // No number is large enough for both `by_32` and `by_16`.
    let a = array(
        select(select(math_two_over_pi[0], math_two_over_pi[4], by_16), math_two_over_pi[8], by_32),
        select(select(math_two_over_pi[1], math_two_over_pi[5], by_16), math_two_over_pi[9], by_32),
        select(select(math_two_over_pi[2], math_two_over_pi[6], by_16), math_two_over_pi[10], by_32),
        select(select(math_two_over_pi[3], math_two_over_pi[7], by_16), math_two_over_pi[11], by_32),
        select(select(math_two_over_pi[4], math_two_over_pi[8], by_16), math_two_over_pi[12], by_32),
        select(select(math_two_over_pi[5], math_two_over_pi[9], by_16), math_two_over_pi[13], by_32),
        select(select(math_two_over_pi[6], math_two_over_pi[10], by_16), math_two_over_pi[13], by_32),
    );
    let b = array(
        select(a[0], a[2], by_8), select(a[1], a[3], by_8), select(a[2], a[4], by_8),
        select(a[3], a[5], by_8), select(a[4], a[6], by_8),
    );
    let c = array(select(b[0], b[1], by_4), select(b[1], b[2], by_4), select(b[2], b[3], by_4), select(b[3], b[4], by_4));
    let d = array(
        select(c[0], vec4(c[0].zw, c[1].xy), by_2),
        select(c[1], vec4(c[1].zw, c[2].xy), by_2),
        select(c[2], vec4(c[2].zw, c[3].xy), by_2),
    );
    return math_Window(x, array(
        select(d[0], vec4(d[0].yzw, d[1].x), by_1),
        select(d[1], vec4(d[1].yzw, d[2].x), by_1),
        select(d[2], vec4(d[2].yzw, 0), by_1),
    ));
}

// Four columns of the long product of four digits with eight. Each is below 2^50, and so exact.
fn math_columns(digits: vec4<f64>, first: vec4<f64>, second: vec4<f64>) -> vec4<f64> {
    let middle = digits.z * vec4(first.yzw, second.x) + digits.y * vec4(first.zw, second.xy);
    return digits.w * first + middle + digits.x * vec4(first.w, second.xyz);
}

fn math_modulo_four(x: f64) -> f64 {
    return x - 4.0 * floor(0.25 * x);
}

// Payne and Hanek's reduction: x·2/π by long multiplication, without the columns that are whole turns.
fn math_reduce_large(x: f64) -> math_Angle {
    let window = math_window(x);
    let prefixes = floor(window.x * vec4(1.0lf, 0x1p24lf, 0x1p48lf, 0x1p72lf));
    let digits = prefixes - 0x1p24lf * vec4(0.0lf, prefixes.xyz);
    let high = math_columns(digits, vec4<f64>(window.digits[0]), vec4<f64>(window.digits[1]));
    let low = math_columns(digits, vec4<f64>(window.digits[1]), vec4<f64>(window.digits[2]));
    let turn = math_modulo_four(math_modulo_four(high.x) + 0x1p-24lf * high.y) + 0x1p-48lf * high.z;
    let quarters = floor(turn + 0.5);
    // Each of these sums is exact if it cancels.
    var sum = (turn - quarters) + 0x1p-72lf * high.w;
    sum += 0x1p-96lf * low.x;
    sum += 0x1p-120lf * low.y;
    sum += 0x1p-144lf * (low.z + 0x1p-24lf * low.w);
    return math_Angle(i32(quarters), sum * 1.5707963267948966);
}

// For x that is not negative. Cody and Waite's reduction, by pieces of π/2 that have 33 bits, serves while its
// multiple has at most 20.
fn math_reduce(x: f64) -> math_Angle {
    if x > 0x1p20lf {
        return math_reduce_large(x);
    }
    let k = floor(x * 0.6366197723675814 + 0.5);
    let rest = ((x - k * 0x1.921fb544p0lf) - k * 0x1.0b4611a6p-34lf) - k * 0x1.3198a2ep-69lf;
    return math_Angle(i32(k), rest - k * 0x1.b839a252049c1p-104lf);
}

// sin(x + quarters·π/2) for x that is not negative, by Taylor's series.
fn math_shifted_sin(x: f64, quarters: i32) -> f64 {
    let angle = math_reduce(x);
    let quadrant = angle.quarters + quarters;
    let r = angle.rest;
    let z = r * r;
    var odd = 1.0 / 6227020800.0 - z * (1.0 / 1307674368000.0 - z * (1.0 / 355687428096000.0));
    odd = 1.0 / 5040.0 - z * (1.0 / 362880.0 - z * (1.0 / 39916800.0 - z * odd));
    let sine = r - r * z * (1.0 / 6.0 - z * (1.0 / 120.0 - z * odd));
    var even = 1.0 / 479001600.0 - z * (1.0 / 87178291200.0 - z * (1.0 / 20922789888000.0));
    even = 1.0 / 720.0 - z * (1.0 / 40320.0 - z * (1.0 / 3628800.0 - z * even));
    let cosine = 1.0 - z * (0.5 - z * (1.0 / 24.0 - z * even));
    let size = select(sine, cosine, (quadrant & 1) != 0);
    return select(math_from_bits(math_nan_bits), select(size, -size, (quadrant & 2) != 0), math_is_finite(x));
}

fn math_sin(x: f64) -> f64 {
    return math_shifted_sin(abs(x), select(0, 2, x < 0));
}

fn math_cos(x: f64) -> f64 {
    return math_shifted_sin(abs(x), 1);
}
