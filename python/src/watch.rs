//! Work without the interpreter's lock, which Ctrl-C and an observer's exception can end.
//!
//! Python handles signals only on its main thread. So long work goes to another thread, while the caller's looks for them.
//! Brief work is not worth a thread, and looks for them itself between passes.

use crate::arguments::{Arguments, refusal};
use crate::record::Record;
use numpy::{Element, ToPyArray};
use pyo3::prelude::*;
use sharpopt::{Options, Progress};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

/// How often signals are looked for.
const INTERVAL: Duration = Duration::from_millis(50);

pub type Work<'a> = Box<dyn FnOnce() -> sharpopt::Result<Record> + Send + 'a>;

pub struct Watch {
    is_brief: bool,
    pub cancel_flag: Arc<AtomicBool>,
    observer: Option<Py<PyAny>>,
    exception: OnceLock<PyErr>,
}

impl Watch {
    pub fn new(options: &Arguments<'_>, is_brief: bool) -> PyResult<Self> {
        let observer = options.object("observer")?.map(Bound::unbind);
        Ok(Watch { is_brief, cancel_flag: Arc::default(), observer, exception: OnceLock::new() })
    }

    pub fn run(&self, py: Python<'_>, work: Work<'_>) -> PyResult<Record> {
        let outcome =
            py.detach(|| if self.is_brief { Ok(work()) } else { self.on_another_thread(work) });
        self.raise(py)?;
        outcome?.map_err(refusal)
    }

    fn on_another_thread(&self, work: Work<'_>) -> std::io::Result<sharpopt::Result<Record>> {
        std::thread::scope(|scope| {
            let (is_running, end) = channel::<()>();
            let worker = std::thread::Builder::new().spawn_scoped(scope, move || {
                let _dropped_at_the_end = is_running;
                work()
            })?;
            while end.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                self.attempt(|py| py.check_signals());
            }
            Ok(worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    }

    /// Calls Python. An exception cancels the run, and is kept for the caller.
    pub fn attempt<R>(&self, call: impl FnOnce(Python<'_>) -> PyResult<R>) -> Option<R> {
        Python::attach(call)
            .map_err(|exception| {
                self.cancel_flag.store(true, Ordering::Relaxed);
                self.exception.set(exception)
            })
            .ok()
    }

    pub fn raise(&self, py: Python<'_>) -> PyResult<()> {
        self.exception.get().map_or(Ok(()), |exception| Err(exception.clone_ref(py)))
    }

    /// Gives `solve` the options with this watch in them.
    pub fn over<S: Element, Method, R>(
        &self,
        options: Options<'static, S, Method>,
        solve: impl FnOnce(&Options<'_, S, Method>) -> R,
    ) -> R {
        let options = options.cancel_flag(self.cancel_flag.clone());
        if !self.is_brief && self.observer.is_none() {
            return solve(&options);
        }
        let mut last_look = Instant::now();
        let mut observe = |progress: &Progress<'_, S>| {
            if self.is_brief && last_look.elapsed() > INTERVAL {
                last_look = Instant::now();
                self.attempt(|py| py.check_signals());
            }
            let stops = self.observer.as_ref().and_then(|observer| {
                self.attempt(|py| {
                    let residual = progress.ended.and_then(|stage| stage.residual);
                    let seen = (
                        progress.point.to_pyarray(py),
                        progress.samples,
                        progress.budget,
                        progress.stage,
                        progress.ended.is_some(),
                        residual,
                    );
                    observer.bind(py).call1(seen)?.is_truthy()
                })
            });
            if stops == Some(true) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        solve(&options.observer(&mut observe))
    }
}
