//! Which bytes of a command must never reach a log.

use core::ops::Range;

/// The bytes of a command APDU that may be a PIN or a key. The range is empty for most commands.
///
/// It goes by the header alone, so a malformed command is covered too. An encrypted key counts,
/// since a blank card's transport key is public.
pub fn secret_part(command: &[u8]) -> Range<usize> {
    const DATA: usize = 5;
    let start = match *command {
        // An internet terminal's MULTIPLE INSTRUCTION carries whole commands for the card.
        [0x7E, 0x16, ..] => (DATA..command.len())
            .find(|&at| matches!(command[at..], [0x00, 0x20, 0x00, ..] | [0x80, 0x5E | 0xD4, ..]))
            .map_or(command.len(), |at| at + DATA),
        // Its other commands carry no secret in clear.
        [0x7E | 0x7F, ..] => command.len(),
        // VERIFY, CHANGE PIN and RELOAD PIN.
        [_, 0x20, ..] | [_, 0x5E, _, 0x00, ..] | [_, 0x5E, 0x01, ..] => DATA,
        // A clear WRITE KEY starts with the key's description, which helps in debugging.
        [0x80, 0xD4, 0x00, _, 11 | 19, ..] => DATA + 3,
        [0x80, 0xD4, 0x01, _, 13 | 21, ..] => DATA + 5,
        [_, 0xD4, ..] => DATA,
        // What a PSAM is asked to encrypt is a PIN or a key.
        [0x80, 0xFA, mode, ..] if mode & 1 == 0 => DATA,
        // A bank card's keys and PIN in STORE DATA, and its encrypted new PIN in a script.
        [0x80, 0xE2, 0x80..=0x8F, ..] | [0x84, 0x24, 0x00, 0x01 | 0x02, 0x14, ..] => DATA,
        _ => command.len(),
    };
    start.min(command.len())..command.len()
}
