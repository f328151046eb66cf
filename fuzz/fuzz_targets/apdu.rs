//! A command or a response that parses is written back byte for byte.

#![no_main]

use pboc_core::{Command, Response};
use pboc_fuzz::explained;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some(command) = explained(Command::parse(input)) {
        assert_eq!(command.to_bytes().unwrap(), input);
    }
    if let Some(response) = explained(Response::parse(input.into())) {
        assert_eq!(response.into_bytes(), input);
    }
    assert!(input.get(pboc_proto::secret_part(input)).is_some());
});
