//! Whether an allocation can succeed, asked before it is made.

/// Requests below this are granted without asking the system.
const ALWAYS_AVAILABLE: f64 = 256.0 * 1024.0 * 1024.0;

/// Whether this many bytes can be had. An `f64`, so that products of sizes cannot overflow.
pub(crate) fn available(bytes: f64) -> bool {
    if bytes <= ALWAYS_AVAILABLE {
        return true;
    }
    // Reserving touches no page. Linux may promise more than it has, so its own figure counts too.
    let mut probe: Vec<u8> = Vec::new();
    let granted = probe.try_reserve_exact(bytes as usize).is_ok();
    std::hint::black_box(&probe);
    granted && linux_free_bytes().is_none_or(|free| bytes <= free)
}

fn linux_free_bytes() -> Option<f64> {
    let report = std::fs::read_to_string("/proc/meminfo").ok()?;
    let field = |name: &str| -> Option<f64> {
        let line = report.lines().find_map(|line| line.strip_prefix(name))?;
        line.split_whitespace().next()?.parse().ok()
    };
    Some(1024.0 * (field("MemAvailable:")? + field("SwapFree:")?))
}
