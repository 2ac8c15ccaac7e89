//! Flushing of subnormal numbers inside a kernel.
//!
//! A band solve lets a localised right-hand side decay along the rows, and on x86-64 each operation
//! on the subnormal tail takes about 150 cycles. AArch64 has no such penalty.

/// Runs `kernel` with subnormal numbers treated as zero, then restores the caller's mode.
///
/// `kernel` must not call user code, nor hand work to other threads.
#[cfg(target_arch = "x86_64")]
pub(crate) fn without_subnormals<T>(kernel: impl FnOnce() -> T) -> T {
    use std::arch::asm;

    /// The flush-to-zero and denormals-are-zero bits of MXCSR.
    const FLUSH: u32 = 0x8040;

    /// Restores the mode, also when the kernel unwinds.
    struct Restore(u32);
    impl Drop for Restore {
        fn drop(&mut self) {
            set_mode(self.0);
        }
    }
    fn set_mode(mode: u32) {
        // SAFETY: `mode` is this thread's MXCSR with at most the two flush bits changed. They alter
        // only results below 2.3e-308, on which no index or branch that guards memory depends.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &mode, options(nostack)) };
    }

    let mut mode = 0_u32;
    // SAFETY: stores four bytes into `mode`.
    unsafe { asm!("stmxcsr [{}]", in(reg) &mut mode, options(nostack)) };
    let _restore = Restore(mode);
    set_mode(mode | FLUSH);
    // A call keeps the compiler from moving the kernel's arithmetic across the change of mode.
    super::simd::out_of_line(kernel)
}

/// Runs `kernel`.
#[cfg(not(target_arch = "x86_64"))]
pub(crate) fn without_subnormals<T>(kernel: impl FnOnce() -> T) -> T {
    kernel()
}
