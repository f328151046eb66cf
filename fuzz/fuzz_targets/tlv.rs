//! BER-TLV objects and data object lists.

#![no_main]

use pboc_core::dol::{Dol, Fit};
use pboc_core::tlv::{self, Tag};
use pboc_fuzz::explained;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for object in tlv::objects(input).filter_map(explained) {
        let encoded = tlv::encode(object.tag, object.value);
        assert_eq!(tlv::objects(&encoded).collect::<Vec<_>>(), [Ok(object)]);
    }
    explained(tlv::find(input, Tag(0x9F02)));
    if let Some(dol) = explained(Dol::parse(input)) {
        let filled = dol.fill(|_| Some((input, Fit::Numeric)));
        assert_eq!(dol.split(&filled).unwrap().len(), dol.entries().len());
    }
});
