//! The choice of vector instructions at run time, and this crate's only `unsafe`.
//!
//! Every path is the same safe code, which the compiler widens to the registers it may use.

#![allow(unsafe_code)]

/// Instructions that this processor has. Only [`Path::available`] makes one.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Path(Instructions);

#[derive(Clone, Copy, Debug, Default)]
enum Instructions {
    #[default]
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Path {
    /// The slowest first.
    pub(crate) fn available() -> impl Iterator<Item = Self> {
        let paths = [
            (Instructions::Portable, true),
            #[cfg(target_arch = "x86_64")]
            (Instructions::Avx2, is_x86_feature_detected!("avx2")),
            #[cfg(target_arch = "x86_64")]
            (Instructions::Avx512, is_x86_feature_detected!("avx512f")),
        ];
        paths.into_iter().filter_map(|(instructions, found)| found.then_some(Self(instructions)))
    }

    /// Only what is inlined into `work` gains the instructions, so mark it `#[inline(always)]`.
    pub(super) fn run(self, work: impl FnOnce()) {
        match self.0 {
            Instructions::Portable => work(),
            // SAFETY: `available` found AVX2.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => unsafe { with_avx2(work) },
            // SAFETY: `available` found AVX-512F.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => unsafe { with_avx512(work) },
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn with_avx2(work: impl FnOnce()) {
    work();
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f")]
fn with_avx512(work: impl FnOnce()) {
    work();
}
