//! What bytes look like, whatever their labels say.

use pboc_core::tlv;

const INSTRUCTIONS: &[u8] = &[
    0x0E, 0x16, 0x18, 0x1A, 0x1E, 0x20, 0x24, 0x50, 0x52, 0x54, 0x58, 0x5A, 0x5C, 0x5E, 0x70, 0x72,
    0x74, 0x76, 0x78, 0x7A, 0x7C, 0x7E, 0x80, 0x82, 0x84, 0x86, 0x88, 0xA4, 0xA8, 0xAE, 0xB0, 0xB2,
    0xC0, 0xCA, 0xD4, 0xD6, 0xDA, 0xDC, 0xE0, 0xE2, 0xE4, 0xFA,
];

/// Whether the bytes begin with a class and an instruction that PBOC equipment uses.
pub(super) fn has_header(bytes: &[u8]) -> bool {
    match *bytes {
        [0x7E | 0x7F, _, _, _, ..] => true,
        [0x00 | 0x04 | 0x80 | 0x84 | 0xE0 | 0xFF, ins, _, _, ..] => INSTRUCTIONS.contains(&ins),
        _ => false,
    }
}

/// How many bytes of data are still to come, if Lc is to be believed.
pub(super) fn lacking(command: &[u8]) -> usize {
    command.get(4).map_or(0, |&lc| (5 + usize::from(lc)).saturating_sub(command.len()))
}

pub(super) fn has_right_length(bytes: &[u8]) -> bool {
    match *bytes {
        [_, _, _, _] | [_, _, _, _, _] => true,
        [_, _, _, _, lc @ 1..=255, ref rest @ ..] => {
            (0..=1).any(|le| rest.len() == usize::from(lc) + le)
        }
        _ => false,
    }
}

pub(super) fn is_command(bytes: &[u8]) -> bool {
    has_header(bytes) && has_right_length(bytes)
}

pub(super) fn ends_in_status(bytes: &[u8]) -> bool {
    matches!(bytes, [.., 0x90, 0x00] | [.., 0x61..=0x6F | 0x91..=0x94 | 0x98 | 0x9F, _])
}

/// Whether an answer can have no more lines. Data often ends in what looks like a warning.
pub(super) fn is_whole_answer(bytes: &[u8]) -> bool {
    match bytes {
        [_, _] => ends_in_status(bytes) && !matches!(bytes, [0x6F, 1..=255]),
        [data @ .., 0x90, 0x00] => {
            !matches!(data, [0x6F | 0x70 | 0x77, ..])
                || tlv::objects(data).all(|object| object.is_ok())
        }
        _ => false,
    }
}

/// Whether P3 of a five-byte command counts bytes that come from the card.
pub(super) fn is_read(ins: u8) -> bool {
    matches!(ins, 0x5C | 0x84 | 0xB0 | 0xB2 | 0xC0 | 0xCA)
}

/// Whether the bytes are a command with all of its data.
pub(super) fn is_complete_command(bytes: &[u8]) -> bool {
    is_command(bytes) && bytes.len() > 4 && (lacking(bytes) == 0 || is_read(bytes[1]))
}

/// How many bytes of data a command's Le asks for, if it says.
pub(super) fn asked_by(command: &[u8]) -> Option<usize> {
    let le = match *command {
        [_, ins, _, _, le] if is_read(ins) => le,
        [_, _, _, _, lc, ref data @ .., le] if data.len() == usize::from(lc) => le,
        _ => 0,
    };
    (le > 0).then_some(le.into())
}

/// Whether data that is printed apart from its status word ends in it all the same. A balance may
/// end in 9000 too, and then it has the length that was asked for.
pub(super) fn has_status(data: &[u8], status: &[u8], asked: Option<usize>) -> bool {
    status.len() > 1
        && data.ends_with(status)
        && !(status == [0x90, 0x00] && asked == Some(data.len()))
}

/// Whether a group could be the offset of a line in a dump.
pub(super) fn is_offset(group: &[u8]) -> bool {
    matches!(group, [0, last] | [0, 0, 0, last] if last % 16 == 0)
}
