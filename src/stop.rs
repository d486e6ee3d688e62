//! Lets long work of any kind notice a timeout or Ctrl-C, with no handle passed down to it.
//!
//! Whoever starts work on a thread sets that thread's watch. A loop that may take long calls
//! [`check`] every few milliseconds. A stop only ends work, so no result depends on it.

use std::cell::Cell;

use crate::error::Result;

type Watch<'a> = dyn Fn() -> Result<()> + 'a;

thread_local! {
    static WATCH: Cell<Option<*const Watch<'static>>> = const { Cell::new(None) };
}

/// Puts the earlier watch back, even after a panic.
struct Restore(Option<*const Watch<'static>>);

impl Drop for Restore {
    fn drop(&mut self) {
        WATCH.set(self.0);
    }
}

/// Runs `work`, in which [`check`] calls `watch`.
pub fn watching<T>(watch: &Watch<'_>, work: impl FnOnce() -> T) -> T {
    // SAFETY: only the lifetime changes, and `Restore` takes the pointer away before that ends.
    let watch = unsafe { std::mem::transmute::<*const Watch<'_>, *const Watch<'static>>(watch) };
    let _earlier = Restore(WATCH.replace(Some(watch)));
    work()
}

/// Runs `work` whose errors are dropped, and which therefore must not take a stop.
pub fn unwatched<T>(work: impl FnOnce() -> T) -> T {
    let _earlier = Restore(WATCH.take());
    work()
}

/// Fails if the work on this thread is to end.
pub fn check() -> Result<()> {
    // The watch may itself evaluate a function, so it is taken away while it runs.
    let own = Restore(WATCH.take());
    // SAFETY: a pointer is here only during the call of `watching` that borrows its watch.
    own.0.map_or(Ok(()), |watch| unsafe { (*watch)() })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Error;

    #[test]
    fn the_innermost_watch_decides_and_none_outlives_its_work() {
        watching(&|| Err(Error::TimedOut), || {
            assert!(check().is_err() && check().is_err());
            assert!(watching(&|| Ok(()), check).is_ok() && unwatched(check).is_ok());
            assert!(check().is_err());
        });
        assert!(check().is_ok());
    }
}
