//! Threads, cancellation and progress for one call.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// How long the caller waits for its helpers without sleeping. A search waits hundreds of times, each time briefly.
const SPIN: Duration = Duration::from_millis(1);

/// How far a call has come.
#[derive(Clone, Copy)]
pub struct Progress {
    pub fraction: f64,
    /// The number of phases or states being tried, or zero.
    pub order: usize,
}

/// Called on the caller's thread now and then. It returns false to cancel.
pub type Watcher<'a> = &'a (dyn Fn(Progress) -> bool + Sync);

/// What a long computation needs from its caller.
pub struct Control<'a> {
    workers: usize,
    watcher: Option<Watcher<'a>>,
    caller: ThreadId,
    last_poll: Mutex<Instant>,
    cancelled: AtomicBool,
    progress: AtomicU64,
    order: AtomicUsize,
}

thread_local! {
    static INSIDE_MAP: Cell<bool> = const { Cell::new(false) };
}

impl<'a> Control<'a> {
    /// Uses up to `workers` threads, the caller's included.
    pub fn new(workers: usize, watcher: Option<Watcher<'a>>) -> Self {
        Self {
            workers: workers.max(1),
            watcher,
            caller: thread::current().id(),
            last_poll: Mutex::new(Instant::now()),
            cancelled: AtomicBool::new(false),
            progress: AtomicU64::new(0),
            order: AtomicUsize::new(0),
        }
    }

    /// One thread, never cancelled.
    pub fn serial() -> Self {
        Self::new(1, None)
    }

    /// Records the fraction of the work that is done, from any thread. It never goes back.
    pub fn report(&self, fraction: f64) {
        self.progress.fetch_max(fraction.clamp(0.0, 1.0).abs().to_bits(), Relaxed);
    }

    /// Records the order that a search is trying, for the progress bar.
    pub fn report_order(&self, order: usize) {
        self.order.store(order, Relaxed);
    }

    /// Fails once the call is cancelled. It costs a reading of the clock; call it every millisecond or so.
    pub fn check(&self) -> Result<()> {
        if let Some(watcher) = self.watcher
            && thread::current().id() == self.caller
        {
            let mut last_poll = lock(&self.last_poll);
            if last_poll.elapsed() >= POLL_INTERVAL && !self.cancelled.load(Relaxed) {
                let fraction = f64::from_bits(self.progress.load(Relaxed));
                if !watcher(Progress { fraction, order: self.order.load(Relaxed) }) {
                    self.cancelled.store(true, Relaxed);
                }
                *last_poll = Instant::now();
            }
        }
        if self.cancelled.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Runs `job` on every item and keeps their order. The caller works too, and a nested map runs inline.
    ///
    /// Waking a thread takes tens of microseconds, so hand small work over as a single item.
    pub fn map<I, T>(&self, items: I, job: impl Fn(I::Item) -> Result<T> + Sync) -> Result<Vec<T>>
    where
        I: IntoIterator<IntoIter: ExactSizeIterator + Send>,
        T: Send,
    {
        let items = items.into_iter();
        let mut results: Vec<Option<Result<T>>> = (0..items.len()).map(|_| None).collect();
        let (count, queue) = (items.len(), Mutex::new(items.zip(&mut results)));
        self.repeat(count, &|| {
            let Some((item, result)) = lock(&queue).next() else { return false };
            result.insert(self.check().and_then(|()| job(item))).is_ok()
        });
        drop(queue);
        results.into_iter().flatten().collect()
    }

    /// Calls `step` on up to `threads` threads until one call returns false.
    ///
    /// It is not generic, since a copy of the pool's code for each job would double the time of a build.
    fn repeat(&self, threads: usize, step: &(dyn Fn() -> bool + Sync)) {
        let helpers = self.workers.min(threads).saturating_sub(1);
        let pool = if helpers == 0 || INSIDE_MAP.get() { None } else { pool(self.workers - 1) };
        let Some(pool) = pool else {
            while step() {}
            return;
        };
        let is_over = AtomicBool::new(false);
        let drain = || {
            INSIDE_MAP.set(true);
            loop {
                if is_over.load(Relaxed) || !step() {
                    break;
                }
            }
            is_over.store(true, Relaxed);
            INSIDE_MAP.set(false);
        };
        pool.in_place_scope(|scope| {
            // Nothing is sent. The channel closes when the last helper has finished.
            let (sender, receiver) = mpsc::channel::<()>();
            for sender in vec![sender; helpers] {
                scope.spawn(|_| {
                    drain();
                    drop(sender);
                });
            }
            drain();
            let idle_since = Instant::now();
            while receiver.try_recv() == Err(mpsc::TryRecvError::Empty) && idle_since.elapsed() < SPIN {
                thread::yield_now();
            }
            // The helpers see a cancellation in their own checks.
            while receiver.recv_timeout(POLL_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
                drop(self.check());
            }
        });
    }
}

/// Locks a mutex whose content stays valid when a holder unwinds.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A private pool of this process. Rayon's global pool would hang in a forked child, which has no threads.
fn pool(threads: usize) -> Option<Arc<ThreadPool>> {
    static CACHE: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);
    let build = || ThreadPoolBuilder::new().num_threads(threads).build().ok().map(Arc::new);
    // A fork can copy the lock while it is held, so never wait for it.
    let Ok(mut cache) = CACHE.try_lock() else { return build() };
    let process = std::process::id();
    match cache.take() {
        Some((owner, inherited)) if owner != process => std::mem::forget(inherited),
        Some((_, pool)) if pool.current_num_threads() >= threads => *cache = Some((process, pool)),
        _ => {}
    }
    if cache.is_none() {
        *cache = build().map(|pool| (process, pool));
    }
    cache.as_ref().map(|(_, pool)| Arc::clone(pool))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn map_keeps_the_order_and_nests() {
        let control = Control::new(3, None);
        let sums = control.map(0..50usize, |i| Ok(control.map(0..i, Ok)?.iter().sum::<usize>())).unwrap();
        assert_eq!(sums, (0..50usize).map(|i| i * i.saturating_sub(1) / 2).collect::<Vec<_>>());
    }

    #[test]
    fn map_gives_the_first_error() {
        let fail_from_seven = |i| if i < 7 { Ok(i) } else { Err(Error::Invalid(format!("item {i}"))) };
        assert_eq!(Control::new(2, None).map(0..99, fail_from_seven), Err(Error::Invalid("item 7".into())));
    }

    #[test]
    fn a_watcher_stops_every_worker() {
        let control = Control::new(2, Some(&|_| false));
        let endless = |_| -> Result<()> {
            loop {
                control.check()?;
            }
        };
        assert_eq!(control.map(0..2, endless), Err(Error::Interrupted));
    }
}
