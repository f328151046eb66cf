//! The answer to SELECT (JR/T 0025.1, Tables 35 to 37), and the entries of a directory.

use alloc::vec::Vec;

use pboc_core::tlv::{self, Tag};

use crate::Sfi;

pub const TEMPLATE: Tag = Tag(0x6F);
pub const DF_NAME: Tag = Tag(0x84);
pub const PROPRIETARY: Tag = Tag(0xA5);
pub const DIRECTORY_SFI: Tag = Tag(0x88);
pub const VERSION: Tag = Tag(0x9F08);
/// A purse's file 15. Real cards put it straight under A5, and not in Table 37's BF0C.
pub const ISSUER_DATA: Tag = Tag(0x9F0C);

pub const RECORD: Tag = Tag(0x70);
pub const ENTRY: Tag = Tag(0x61);
pub const AID: Tag = Tag(0x4F);
pub const LABEL: Tag = Tag(0x50);
pub const DDF_NAME: Tag = Tag(0x9D);

const APPLICATION_VERSION: u8 = 0x02;

/// An FCI with this content in A5. Without any, there is no A5, as on an FMCOS card.
pub fn encode(name: &[u8], proprietary: &[u8]) -> Vec<u8> {
    let mut inner = Vec::with_capacity(name.len() + proprietary.len() + 8);
    tlv::put(&mut inner, DF_NAME, name);
    if !proprietary.is_empty() {
        tlv::put(&mut inner, PROPRIETARY, proprietary);
    }
    tlv::encode(TEMPLATE, &inner)
}

/// The FCI of the PSE or another DDF.
pub fn of_directory(name: &[u8], directory: Sfi) -> Vec<u8> {
    encode(name, &tlv::encode(DIRECTORY_SFI, &[directory.0]))
}

/// The FCI of a purse-style ADF.
pub fn of_application(name: &[u8], issuer_data: &[u8]) -> Vec<u8> {
    let mut proprietary = Vec::with_capacity(issuer_data.len() + 8);
    tlv::put(&mut proprietary, VERSION, &[APPLICATION_VERSION]);
    tlv::put(&mut proprietary, ISSUER_DATA, issuer_data);
    encode(name, &proprietary)
}

/// The FCI of a PSAM's application: what Table 37 makes mandatory.
pub fn of_psam(name: &[u8]) -> Vec<u8> {
    encode(name, &tlv::encode(VERSION, &[APPLICATION_VERSION]))
}

/// The directory record that lists one application.
pub fn directory_record(aid: &[u8], label: &[u8]) -> Vec<u8> {
    let entry = [tlv::encode(AID, aid), tlv::encode(LABEL, label)].concat();
    tlv::encode(RECORD, &tlv::encode(ENTRY, &entry))
}
