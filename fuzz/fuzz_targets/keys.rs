//! A key file is read, or is refused by an error that quotes no key.

#![no_main]

use pboc_core::{Explain, Lang, text};
use pboc_fuzz::reached;
use pboc_host::Keys;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Err(error) = text::from_file(input).parse::<Keys>() else { return reached("the keys") };
    for said in [Lang::En, Lang::Zh].map(|lang| error.explain(lang)) {
        assert!(
            said.split(|c: char| !c.is_ascii_hexdigit()).all(|digits| digits.len() < 8),
            "{said}"
        );
    }
});
