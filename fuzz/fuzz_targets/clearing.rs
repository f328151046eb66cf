//! Clearing files. Reading one twice doubles its rejects and pays nothing more.

#![no_main]

use pboc_fuzz::{explained, file_of, reached};
use pboc_host::Clearing;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let file = file_of(input);
    let check = |times| {
        let mut run = Clearing::check_only(include_str!("../keys.toml").parse().unwrap());
        explained((0..times).try_for_each(|_| run.read_file(file.path(), |_| {})))?;
        Some(run.finish(|_| {}).unwrap())
    };
    if let Some(once) = check(1) {
        reached(if once.accepted > 0 { "a right TAC" } else { "the rows" });
        let twice = check(2).unwrap();
        assert_eq!((twice.accepted, twice.amount), (once.accepted, once.amount));
        assert_eq!(twice.rejected, 2 * once.rejected);
    }
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
    pboc_fuzz::mutate_text(data, size, most, seed)
});
