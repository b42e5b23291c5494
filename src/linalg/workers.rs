//! The threads that a run may use, and the flag that cancels it.
//!
//! Both are set for the calling thread while a run lasts, and go with each job that it hands out. So a
//! kernel far below the solver can heed them without an argument for it.

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

/// What the user asked for.
#[derive(Clone, Debug, Default)]
pub(crate) struct Workers {
    /// `None` leaves the choice to rayon's current pool.
    pub threads: Option<usize>,
    pub cancel_flag: Option<Arc<AtomicBool>>,
}

struct Context {
    workers: Workers,
    /// A flag of the library's own, which cancels the run as the user's does.
    halt: Option<Arc<AtomicBool>>,
    /// The run's own pool. It is started by the first parallel work, for a small run has none.
    pool: OnceLock<Option<ThreadPool>>,
}

thread_local!(static CURRENT: RefCell<Option<Arc<Context>>> = const { RefCell::new(None) });

/// Puts back the thread's earlier settings when it is dropped.
#[must_use]
pub(crate) struct Scope(Option<Arc<Context>>);

impl Drop for Scope {
    fn drop(&mut self) {
        CURRENT.set(self.0.take());
    }
}

impl Workers {
    /// Makes these the calling thread's settings.
    pub fn enter(&self) -> Scope {
        let is_default = self.threads.is_none() && self.cancel_flag.is_none();
        let context =
            || Arc::new(Context { workers: self.clone(), halt: None, pool: OnceLock::new() });
        Scope(CURRENT.replace((!is_default).then(context)))
    }
}

/// Whether the run on this thread has been cancelled. A kernel may then leave its work undone, for
/// the run will claim nothing.
pub(crate) fn is_cancelled() -> bool {
    CURRENT.with_borrow(|context| {
        let flags =
            context.iter().flat_map(|context| [&context.workers.cancel_flag, &context.halt]);
        flags.flatten().any(|flag| flag.load(Ordering::Relaxed))
    })
}

/// Adds a flag that cancels the run on this thread.
#[cfg(feature = "fourier")]
pub(crate) fn also_heed(flag: Arc<AtomicBool>) -> Scope {
    let workers =
        CURRENT.with_borrow(|context| context.as_ref().map(|context| context.workers.clone()));
    let context =
        Context { workers: workers.unwrap_or_default(), halt: Some(flag), pool: OnceLock::new() };
    Scope(CURRENT.replace(Some(Arc::new(context))))
}

/// The threads of the pool that this one belongs to.
#[cfg(feature = "fourier")]
pub(crate) fn pool_size() -> usize {
    rayon::current_thread_index().map_or(1, |_| rayon::current_num_threads())
}

pub(crate) type Job<'a> = Box<dyn FnOnce() + Send + 'a>;

/// Runs the jobs on the run's threads. It is not generic, so that rayon's machinery is compiled once.
pub(crate) fn run_all(jobs: Vec<Job<'_>>) {
    let context = CURRENT.with_borrow(Clone::clone);
    let in_parallel = |jobs: Vec<Job<'_>>| {
        jobs.into_par_iter().for_each(|job| {
            let _scope = Scope(CURRENT.replace(context.clone()));
            job();
        })
    };
    let Some((own, threads)) = context.as_ref().and_then(|own| Some((own, own.workers.threads?)))
    else {
        return match pool_after_fork() {
            Some(pool) => pool.install(|| in_parallel(jobs)),
            None => in_parallel(jobs),
        };
    };

    let start = || ThreadPoolBuilder::new().num_threads(threads).build().ok();
    match own.pool.get_or_init(|| (threads > 1).then(start).flatten()) {
        Some(pool) => pool.install(|| in_parallel(jobs)),
        None => jobs.into_iter().for_each(|job| job()),
    }
}

/// A pool for the calling thread, in a process that was forked after rayon's global pool was used: those threads are gone.
fn pool_after_fork() -> Option<Rc<ThreadPool>> {
    static FIRST_USER: OnceLock<u32> = OnceLock::new();
    thread_local!(static OWN: RefCell<Option<(u32, Rc<ThreadPool>)>> = const { RefCell::new(None) });
    if rayon::current_thread_index().is_some() {
        return None;
    }
    let process = std::process::id();
    if *FIRST_USER.get_or_init(|| process) == process {
        return None;
    }
    OWN.with_borrow_mut(|own| {
        // An earlier process's pool cannot be shut down, for a thread that is gone may hold its lock.
        std::mem::forget(own.take_if(|(owner, _)| *owner != process));
        let start = || {
            Rc::new(
                ThreadPoolBuilder::new()
                    .build()
                    .expect("rayon's global pool would need these threads too"),
            )
        };
        Some(own.get_or_insert_with(|| (process, start())).1.clone())
    })
}

/// Runs `work` on one of the run's threads, from which the others are quickest to reach.
#[cfg(feature = "fourier")]
pub(crate) fn on_a_worker<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    let mut result = None;
    let first: Job<'_> = Box::new(|| result = Some(work()));
    // Rayon would run a lone job on the calling thread.
    run_all(vec![first, Box::new(|| ())]);
    result.expect("every job is run")
}
