//! The choice of an instruction set, and the macro that compiles a loop for each.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use fearless_simd::Level;

#[cfg(target_arch = "x86_64")]
use fearless_simd::{Avx2, Avx512, Sse2};

#[derive(Clone, Copy, Debug)]
pub enum InstructionSet {
    #[cfg(target_arch = "x86_64")]
    Sse2(Sse2),
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(Avx512),
    #[cfg(target_arch = "aarch64")]
    Neon(fearless_simd::Neon),
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
compile_error!("ulam needs an x86-64 or an AArch64 processor");

static AVAILABLE: LazyLock<Vec<InstructionSet>> = LazyLock::new(|| {
    let level = Level::new();
    #[cfg(target_arch = "x86_64")]
    let sets = [
        level.as_avx512().map(InstructionSet::Avx512),
        level.as_avx2().map(InstructionSet::Avx2),
        level.as_sse2().map(InstructionSet::Sse2),
    ];
    #[cfg(target_arch = "aarch64")]
    let sets = [level.as_neon().map(InstructionSet::Neon)];
    sets.into_iter().flatten().collect()
});

static CHOSEN: AtomicUsize = AtomicUsize::new(0);

#[cfg(test)]
thread_local! {
    static UNDER_TEST: std::cell::Cell<Option<InstructionSet>> = const { std::cell::Cell::new(None) };
}

impl InstructionSet {
    /// The sets that this CPU runs, fastest first.
    pub fn available() -> &'static [Self] {
        &AVAILABLE
    }

    #[inline]
    pub fn current() -> Self {
        #[cfg(test)]
        if let Some(set) = UNDER_TEST.get() {
            return set;
        }
        AVAILABLE[CHOSEN.load(Ordering::Relaxed)]
    }

    /// Makes the whole process use the named set. False if this CPU lacks it.
    pub fn choose(name: &str) -> bool {
        let found = AVAILABLE.iter().position(|set| set.name() == name);
        found.inspect(|&index| CHOSEN.store(index, Ordering::Relaxed)).is_some()
    }

    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Sse2(_) => "sse2",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => "neon",
        }
    }
}

/// Runs `test` once with each set that the CPU has, on this thread alone.
#[cfg(test)]
pub(crate) fn for_each_instruction_set(mut test: impl FnMut()) {
    for &set in InstructionSet::available() {
        UNDER_TEST.set(Some(set));
        test();
    }
    UNDER_TEST.set(None);
}

/// Defines functions whose bodies are compiled once for each instruction set.
///
/// The first parameter names the token that makes vectors; callers do not pass it. In the body,
/// the constant `FUSED` says whether `mul_add` rounds once. Whatever the body calls must be
/// `#[inline(always)]`, or it is compiled for the baseline alone.
macro_rules! kernel {
    ($(
        $(#[$attribute:meta])*
        $visibility:vis fn $name:ident($simd:ident $(, $argument:ident: $kind:ty)* $(,)?)
            $(-> $output:ty)? $body:block
    )*) => {$(
        $(#[$attribute])*
        $visibility fn $name($($argument: $kind),*) $(-> $output)? {
            use $crate::simd::InstructionSet;
            use fearless_simd::Simd;

            #[inline(always)]
            fn body<S: Simd, const FUSED: bool>($simd: S, $($argument: $kind),*) $(-> $output)? $body

            #[inline]
            fn run<S: Simd, const FUSED: bool>(simd: S, $($argument: $kind),*) $(-> $output)? {
                simd.vectorize(#[inline(always)] move || body::<S, FUSED>(simd, $($argument),*))
            }

            match InstructionSet::current() {
                #[cfg(target_arch = "x86_64")]
                InstructionSet::Sse2(simd) => run::<_, false>(simd, $($argument),*),
                #[cfg(target_arch = "x86_64")]
                InstructionSet::Avx2(simd) => run::<_, true>(simd, $($argument),*),
                #[cfg(target_arch = "x86_64")]
                InstructionSet::Avx512(simd) => run::<_, true>(simd, $($argument),*),
                #[cfg(target_arch = "aarch64")]
                InstructionSet::Neon(simd) => run::<_, true>(simd, $($argument),*),
            }
        }
    )*};
}
pub(crate) use kernel;
