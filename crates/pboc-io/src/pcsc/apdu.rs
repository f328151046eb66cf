//! What a PC/SC link must know of the commands that it carries.

/// A command as T=0 carries it. With data in both directions it has no Le, and the card announces
/// its answer with 61xx (ISO/IEC 7816-3, 12.2.5). Not every driver takes the Le off by itself.
pub(crate) fn for_t0(command: &[u8]) -> &[u8] {
    match command {
        [_, _, _, _, lc @ 1..=255, data @ .., _le] if data.len() == usize::from(*lc) => {
            &command[..command.len() - 1]
        }
        _ => command,
    }
}

/// Whether the card's security state may be higher after this command. Only the commands of
/// reading and paying are known to leave it alone.
pub(super) fn may_win_rights(command: &[u8]) -> bool {
    let is_harmless = matches!(
        command,
        // SELECT, READ BINARY, READ RECORD, GET RESPONSE and GET CHALLENGE.
        [0x00, 0xA4 | 0xB0 | 0xB2 | 0xC0 | 0x84, ..]
            // The purse's INITIALIZE, DEBIT, GET TRANSACTION PROVE, GET BALANCE and record cache.
            | [0x80, 0x50 | 0x54 | 0x5A | 0x5C | 0xDC, ..]
            // The PSAM's two steps of a purchase.
            | [0x80, 0x70 | 0x72, ..]
            // E-Card Pass's two steps of a purchase.
            | [0x80, 0x7C, ..]
            | [0x84, 0x7E, ..]
            // A bank card's GET PROCESSING OPTIONS, GENERATE AC, GET DATA and INTERNAL AUTHENTICATE.
            | [0x80, 0xA8 | 0xAE | 0xCA, ..]
            | [0x00, 0x88, ..]
    );
    !is_harmless
}

#[cfg(test)]
mod tests {
    use pboc_core::hex;

    use super::*;

    #[test]
    fn only_case_4_loses_its_le() {
        for (apdu, tpdu) in [
            ("00A40000 02 3F00 00", "00A40000 02 3F00"),
            ("805A0006 01 07 08", "805A0006 01 07"),
            ("00A40000 02 3F00", "00A40000 02 3F00"),
            ("00D60000 01 07", "00D60000 01 07"),
            ("805C0002 04", "805C0002 04"),
            ("800E0000", "800E0000"),
            ("00B00000 00 0100", "00B00000 00 0100"),
        ] {
            assert_eq!(for_t0(&hex::decode(apdu).unwrap()), hex::decode(tpdu).unwrap(), "{apdu}");
        }
    }
}
