//! Threads, cancellation and progress for one call.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Called on the caller's thread with the fraction done. It returns false to cancel.
pub type Watcher<'a> = &'a (dyn Fn(f64) -> bool + Sync);

/// What a long computation needs from its caller.
pub struct Control<'a> {
    workers: usize,
    watcher: Option<Watcher<'a>>,
    caller: ThreadId,
    last_poll: Mutex<Instant>,
    cancelled: AtomicBool,
    progress: AtomicU64,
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

    /// Fails once the call is cancelled. It costs a reading of the clock; call it every millisecond or so.
    pub fn check(&self) -> Result<()> {
        if let Some(watcher) = self.watcher
            && thread::current().id() == self.caller
        {
            let mut last_poll = lock(&self.last_poll);
            if last_poll.elapsed() >= POLL_INTERVAL && !self.cancelled.load(Relaxed) {
                if !watcher(f64::from_bits(self.progress.load(Relaxed))) {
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
        let helpers = self.workers.min(items.len()).saturating_sub(1);
        let checked_job = |item| self.check().and_then(|()| job(item));
        let pool = if helpers == 0 || INSIDE_MAP.get() { None } else { pool(self.workers - 1) };
        let Some(pool) = pool else {
            return items.map(checked_job).collect();
        };

        let queue = Mutex::new(items.enumerate());
        let failed = AtomicBool::new(false);
        let drain = || {
            INSIDE_MAP.set(true);
            let mut done = Vec::new();
            while !failed.load(Relaxed) {
                let Some((index, item)) = lock(&queue).next() else { break };
                let result = checked_job(item);
                failed.fetch_or(result.is_err(), Relaxed);
                done.push((index, result));
            }
            INSIDE_MAP.set(false);
            done
        };
        let mut done = pool.in_place_scope(|scope| {
            let (sender, receiver) = mpsc::channel();
            for sender in vec![sender; helpers] {
                let drain = &drain;
                scope.spawn(move |_| drop(sender.send(drain())));
            }
            let mut done = drain();
            loop {
                match receiver.recv_timeout(POLL_INTERVAL) {
                    Ok(more) => done.extend(more),
                    // The helpers see a cancellation in their own checks.
                    Err(mpsc::RecvTimeoutError::Timeout) => drop(self.check()),
                    Err(mpsc::RecvTimeoutError::Disconnected) => break done,
                }
            }
        });
        done.sort_unstable_by_key(|(index, _)| *index);
        done.into_iter().map(|(_, result)| result).collect()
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
