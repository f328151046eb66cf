//! Which reader an empty name means.

use super::PcscReader;

/// What a link is wanted for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Customer,
    Sam,
}

/// Whether a PC/SC reader made this ATR up for a contactless card: 3B 8n 80 01, n historical
/// bytes, and the check byte (PC/SC part 3, 3.1.3.2.3).
pub fn is_contactless_atr(atr: &[u8]) -> bool {
    let [0x3B, format @ 0x80..=0x8F, 0x80, 0x01, historical @ .., _check] = atr else {
        return false;
    };
    let is_checked = atr[1..].iter().fold(0, |sum, byte| sum ^ byte) == 0;
    historical.len() == usize::from(format & 0x0F) && is_checked
}

/// The index of the reader that holds the card for a role. `is_free` tells by index which
/// readers no other link stands for.
pub(super) fn choose(
    role: Role,
    readers: &[PcscReader],
    is_free: impl Fn(usize) -> bool,
) -> Option<usize> {
    let has_sam_slot = readers.iter().any(|reader| is_sam_slot(&reader.name));
    let is_contactless = |reader: &PcscReader| is_contactless_atr(atr_of(reader));
    let suits = |reader: &PcscReader| match role {
        Role::Customer => !is_sam_slot(&reader.name),
        Role::Sam if has_sam_slot => is_sam_slot(&reader.name),
        Role::Sam => !is_contactless(reader),
    };
    let candidates = readers.iter().enumerate().filter(|&(index, reader)| {
        let answers = !atr_of(reader).is_empty();
        is_free(index) && answers && suits(reader)
    });
    // Some drivers only number a reader's slots. A card in the field is surely no PSAM.
    let (index, _) = candidates.min_by_key(|(_, reader)| !is_contactless(reader))?;
    Some(index)
}

fn atr_of(reader: &PcscReader) -> &[u8] {
    reader.atr.as_deref().unwrap_or_default()
}

/// A product's name may have "SAM" in it too, so the last word that names an interface decides.
fn is_sam_slot(name: &str) -> bool {
    let name = name.to_ascii_uppercase();
    for word in name.rsplit(|letter: char| !letter.is_ascii_alphabetic()) {
        match word {
            "SAM" | "PSAM" => return true,
            "PICC" | "ICC" | "CONTACTLESS" => return false,
            _ => {}
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use pboc_core::hex;

    use super::*;

    const CONTACT: Option<&str> = Some("3B6400 00 70626F63");
    /// What PC/SC part 3 makes of an ATS with the one historical byte 80.
    const IN_FIELD: Option<&str> = Some("3B818001 80 80");
    const MUTE: Option<&str> = Some("");

    /// The readers of the customer's card and of the PSAM, when the PSAM chooses first.
    fn chosen(readers: &[(&str, Option<&str>)]) -> (Option<usize>, Option<usize>) {
        let reader = |&(name, atr): &(&str, Option<&str>)| PcscReader {
            name: name.into(),
            atr: atr.map(|atr| hex::decode(atr).unwrap()),
        };
        let readers: Vec<_> = readers.iter().map(reader).collect();
        let sam = choose(Role::Sam, &readers, |_| true);
        (choose(Role::Customer, &readers, |index| Some(index) != sam), sam)
    }

    #[test]
    fn a_sam_slot_holds_the_psam_and_never_the_customers_card() {
        let (field, slot) =
            ("ACS ACR1281 1S Dual Reader ICC 0", "ACS ACR1281 1S Dual Reader SAM 0");
        assert_eq!(chosen(&[(field, CONTACT), (slot, CONTACT)]), (Some(0), Some(1)));
        assert_eq!(chosen(&[(slot, CONTACT), (field, CONTACT)]), (Some(1), Some(0)));
        assert_eq!(chosen(&[(field, None), (slot, CONTACT)]), (None, Some(1)));
        assert_eq!(chosen(&[(field, CONTACT), (slot, None)]), (Some(0), None));
        assert!(is_sam_slot("Reader [PSAM2] 00 01"));
        assert!(!is_sam_slot("SAMSUNG Reader 0") && !is_sam_slot("Dual SAM Reader PICC 0"));
    }

    #[test]
    fn among_numbered_slots_the_card_in_the_field_is_the_customers() {
        assert_eq!(chosen(&[("R 00", IN_FIELD), ("R 01", CONTACT)]), (Some(0), Some(1)));
        assert_eq!(chosen(&[("R 00", CONTACT), ("R 01", CONTACT), ("R 02", IN_FIELD)]).0, Some(2));
        assert_eq!(chosen(&[("R 00", MUTE), ("R 01", IN_FIELD)]), (Some(1), None));
    }

    #[test]
    fn a_pseudo_atr_has_its_length_and_its_check_byte() {
        let is = |atr| is_contactless_atr(&hex::decode(atr).unwrap());
        assert!(is("3B808001 01") && is("3B818001 80 80"));
        assert!(!is("3B818001 80 81") && !is("3B828001 80 83") && !is("3B8001") && !is(""));
    }
}
