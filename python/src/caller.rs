//! The thread that called from Python, as work in Rust sees it: calls back into Python, and Ctrl-C.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

/// How often a thread that waits looks for Ctrl-C.
pub const POLL: Duration = Duration::from_millis(50);

type Request<'a> = Box<dyn FnOnce(Python<'_>) + Send + 'a>;

/// Makes the calls of closures that have no way to fail. It keeps the first exception and cancels the work, and
/// the closure answers NaN.
#[derive(Clone, Default)]
pub struct Caller {
    exception: Arc<Mutex<Option<PyErr>>>,
    pub has_failed: Arc<AtomicBool>,
    /// The way to the calling thread, while that [waits](Self::wait_for).
    requests: Arc<Mutex<Option<Sender<Request<'static>>>>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Ends a wait when the work is over, even by a panic.
struct Hangup(Caller);

impl Drop for Hangup {
    fn drop(&mut self) {
        *lock(&self.0.requests) = None;
    }
}

impl Caller {
    /// Runs `work` on the calling thread. `None` if it raises, and with no call once anything has.
    pub fn call<T: Send>(&self, work: impl FnOnce(Python<'_>) -> PyResult<T> + Send) -> Option<T> {
        if self.has_failed.load(Ordering::Relaxed) {
            return None;
        }
        let Some(requests) = lock(&self.requests).clone() else {
            return Python::try_attach(|py| self.keep_exception(work(py)))?;
        };
        let (reply, answer) = mpsc::channel();
        let request: Request<'_> = Box::new(move |py| _ = reply.send(work(py)));
        // SAFETY: the request owns `reply`, so `recv` holds this frame until the request has been run or dropped.
        _ = requests.send(unsafe { std::mem::transmute::<Request<'_>, Request<'static>>(request) });
        self.keep_exception(answer.recv().ok()?)
    }

    fn keep_exception<T>(&self, result: PyResult<T>) -> Option<T> {
        let keep = |exception| {
            self.has_failed.store(true, Ordering::Relaxed);
            lock(&self.exception).get_or_insert(exception);
        };
        result.map_err(keep).ok()
    }

    /// Whether the work is on the calling thread, and may go on.
    pub fn is_direct(&self) -> bool {
        lock(&self.requests).is_none() && !self.has_failed.load(Ordering::Relaxed)
    }

    /// Raises the exception that was kept.
    pub fn check(&self) -> PyResult<()> {
        lock(&self.exception).take().map_or(Ok(()), Err)
    }

    /// Runs `work` on a thread of its own, and makes its calls here. Ctrl-C ends the wait at once, even within a
    /// factorisation. The work is then cancelled, and its thread ends with its present step.
    pub fn wait_for<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> PyResult<T> {
        let (sender, mut requests) = mpsc::channel();
        *lock(&self.requests) = Some(sender);
        let hangup = Hangup(self.clone());
        let worker = std::thread::Builder::new().name("stagewise-work".into()).spawn(move || {
            let _hangup = hangup;
            work()
        })?;
        loop {
            let requests = &mut requests;
            let next = py.detach(move || requests.recv_timeout(POLL));
            py.check_signals().inspect_err(|_| self.has_failed.store(true, Ordering::Relaxed))?;
            match next {
                Ok(request) => request(py),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        py.detach(|| worker.join()).map_err(|_| PyRuntimeError::new_err("the solver's thread ended early"))
    }
}
