//! Private thread pools, lent to one run at a time.
//!
//! Rayon's global pool would hang in a forked child, whose copy has no threads. And a pool that
//! two runs shared would make one wait for the other.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result};

/// Pools kept for reuse, each with the process that made it.
static IDLE: Mutex<Vec<(u32, ThreadPool)>> = Mutex::new(Vec::new());
const MAX_IDLE: usize = 4;

/// A C function may need the stack of a main thread, which is 8 MiB on Linux and 16 for Python on macOS.
const STACK: usize = 16 << 20;

pub fn with_pool<T>(threads: usize, work: impl FnOnce(&ThreadPool) -> Result<T>) -> Result<T> {
    let process = std::process::id();
    // A fork can copy the lock in its locked state, so never wait for it.
    let kept = IDLE.try_lock().ok().and_then(|mut idle| {
        idle.extract_if(.., |(owner, _)| *owner != process).for_each(std::mem::forget);
        let index = idle.iter().position(|(_, pool)| pool.current_num_threads() == threads)?;
        Some(idle.remove(index).1)
    });
    let pool = match kept {
        Some(pool) => pool,
        None => ThreadPoolBuilder::new()
            .num_threads(threads)
            .stack_size(STACK)
            .thread_name(|index| format!("ulam-{index}"))
            .build()
            .map_err(|error| {
                Error::Invalid(format!(
                    "could not start {threads} threads ({error}); pass fewer workers"
                ))
            })?,
    };
    let result = work(&pool);
    if let Ok(mut idle) = IDLE.try_lock() {
        if idle.len() == MAX_IDLE {
            idle.remove(0);
        }
        idle.push((process, pool));
    }
    result
}

/// Keeps this pool thread awake for a moment after its task. The next often follows at once, and
/// waking a thread takes longer than a small task does.
pub fn linger() {
    rayon::spawn(|| {
        let start = Instant::now();
        while rayon::yield_now() == Some(rayon::Yield::Idle)
            && start.elapsed() < Duration::from_micros(400)
        {
            std::thread::yield_now();
        }
    });
}

/// A panic is passed on by other means, so a poisoned lock is no further error.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
