//! A device file with a right checksum is refused, or is a terminal that answers and can be saved.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::Corpus;
use pboc_fuzz::{SCENES, explained, file_of, reached, with_checksums};
use pboc_io::DeviceFile;

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&SCENES), |input: &[u8]| -> Corpus {
    explained(DeviceFile::open(file_of(input).path()));
    let path = file_of(&with_checksums(input));
    let Some((mut device, mut file)) = explained(DeviceFile::open(path.path())) else { return Corpus::Reject };
    reached("the terminal");
    let mut desk = SCENES[0].terminal().desk;
    let headers = (0x10..0x50).map(|ins| vec![0x7E, ins, 0, 0, 0]);
    for command in headers.chain(SCENES.iter().flat_map(|scene| scene.handshake.clone())) {
        assert!(device.respond(&command, &mut desk).len() >= 2);
    }
    file.save(device.memory()).unwrap();
    drop(file);
    assert_eq!(DeviceFile::open(path.path()).unwrap().0.memory(), device.memory());
    Corpus::Keep
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
    pboc_fuzz::mutate_text(data, size, most, seed)
});
