//! The handler of a signal as the system holds it. Python knows only of those that it has set.

use pyo3::prelude::*;

/// What a signal did when this was made.
#[pyclass(frozen, module = "ulam._core")]
pub struct Disposition {
    #[cfg(unix)]
    saved: (i32, libc::sigaction),
}

#[pymethods]
impl Disposition {
    #[new]
    fn new(_signal: i32) -> Self {
        Self {
            // SAFETY: zeros are a valid `sigaction`, and with no new action the call only reads.
            #[cfg(unix)]
            saved: unsafe {
                let mut action = std::mem::zeroed();
                libc::sigaction(_signal, std::ptr::null(), &mut action);
                (_signal, action)
            },
        }
    }

    fn restore(&self) {
        // SAFETY: the system itself gave this action for this signal.
        #[cfg(unix)]
        unsafe {
            libc::sigaction(self.saved.0, &self.saved.1, std::ptr::null_mut());
        }
    }
}
