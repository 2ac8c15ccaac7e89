//! What every kernel stands on: SIMD lanes, vector storage, threads and memory checks.

pub(crate) mod columns;
pub(crate) mod memory;
pub(crate) mod polynomial;
pub(crate) mod precision;
pub(crate) mod simd;
pub(crate) mod threads;
pub(crate) mod transpose;
pub(crate) mod underflow;
pub(crate) mod vectors;

/// The output of a future that does not pause, as a run's does not unless it shares a batch.
/// An executor would allocate a waker for each call.
pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = std::pin::pin!(future);
    let mut context = std::task::Context::from_waker(std::task::Waker::noop());
    loop {
        if let std::task::Poll::Ready(output) = future.as_mut().poll(&mut context) {
            return output;
        }
    }
}
