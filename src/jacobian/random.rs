//! Numbers of no special pattern, the same in every run.

/// A Weyl sequence through a multiplicative hash.
#[derive(Default)]
pub(crate) struct Random(u64);

impl Random {
    /// Uniform on [0, 1).
    #[inline]
    pub fn share(&mut self) -> f64 {
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        self.0 = self.0.wrapping_add(ODD);
        let mixed = (self.0 ^ (self.0 >> 32)).wrapping_mul(ODD);
        f64::from((mixed >> 32) as u32) / (1_u64 << 32) as f64
    }
}
