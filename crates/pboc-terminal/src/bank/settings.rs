//! What an acquirer sets in a terminal.

use alloc::{vec, vec::Vec};

use pboc_core::Amount;
use pboc_proto::bank::certificates::Authority;
use pboc_proto::bank::{AID_PREFIX, CHINA, Capabilities, Objects, Tvr, tags};

/// A kernel's configuration. Start from [`Settings::default`], which is an attended POS terminal
/// in China that takes electronic cash offline and sends everything else to the issuer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// An application is a candidate if its name begins with one of these.
    pub aids: Vec<Vec<u8>>,
    /// Tag 9F35. Its second digit is 1 or 4 for online only, and 3 or 6 for offline only.
    pub terminal_type: u8,
    pub capabilities: Capabilities,
    /// Whether the card is in the field. Then all but a load, which needs its script, use qPBOC.
    pub contactless: bool,
    /// Whether to offer SM2, SM3 and SM4 in tag DF69.
    pub offer_sm: bool,
    pub authorities: Vec<Authority>,
    /// Tag 9F7B: a purchase below it is offered to electronic cash. At zero none is.
    pub cash_limit: Amount,
    /// Tag 9F1B: a transaction of the main account goes online from this amount on.
    pub floor_limit: Amount,
    pub random_selection: RandomSelection,
    pub action_codes: ActionCodes,
    pub force_online: bool,
    /// Asks for an online PIN whatever the card's list says.
    pub force_online_pin: bool,
    /// The terminal's other objects, such as its country, its currency and its merchant's name.
    pub objects: Objects,
}

/// The results that make a terminal decline, go online, or decline if it cannot go online.
///
/// A code that has "DDA failed" acts on "CDA failed" too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ActionCodes {
    pub denial: Tvr,
    pub online: Tvr,
    pub default: Tvr,
}

/// The share of transactions below the floor limit that go online (EMV Book 3, 10.6.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RandomSelection {
    /// Below `threshold`. From there it rises to `most_percent` at the floor limit.
    pub percent: u8,
    pub threshold: Amount,
    pub most_percent: u8,
}

impl Default for Settings {
    fn default() -> Self {
        use Capabilities as Can;
        Self {
            aids: vec![AID_PREFIX.into()],
            terminal_type: 0x22,
            capabilities: Can::CONTACT
                | Can::OFFLINE_PIN
                | Can::ONLINE_PIN
                | Can::NO_VERIFICATION
                | Can::SDA
                | Can::DDA
                | Can::CDA,
            contactless: false,
            offer_sm: true,
            authorities: Vec::new(),
            cash_limit: Amount::MAX,
            floor_limit: Amount::ZERO,
            random_selection: RandomSelection::default(),
            action_codes: ActionCodes {
                denial: Tvr::SERVICE_NOT_ALLOWED,
                online: Tvr([0xD8, 0x60, 0x84, 0xF8, 0x00]),
                default: Tvr([0xD8, 0x60, 0x84, 0xA8, 0x00]),
            },
            force_online: false,
            force_online_pin: false,
            objects: Objects::from([
                (tags::TERMINAL_COUNTRY, &CHINA[..]),
                (tags::CURRENCY, &CHINA),
                (tags::TERMINAL_VERSION, &[0x00, 0x30]),
                (tags::OTHER_AMOUNT, &[0; 6]),
            ]),
        }
    }
}

impl Settings {
    /// For a terminal that leaves every decision to the issuer: always online, with an online PIN,
    /// and with no offline data authentication (JR/T 0025.16, 9.4 to 9.7).
    pub fn always_online() -> Self {
        let capabilities = Capabilities::CONTACT | Capabilities::ONLINE_PIN;
        Self { capabilities, force_online: true, force_online_pin: true, ..Self::default() }
    }

    pub(super) fn can_go_online(&self) -> bool {
        !matches!(self.terminal_type & 0x0F, 3 | 6)
    }

    pub(super) fn must_go_online(&self) -> bool {
        self.force_online || matches!(self.terminal_type & 0x0F, 1 | 4)
    }

    pub(super) fn is_atm(&self) -> bool {
        matches!(self.terminal_type, 0x14..=0x16)
    }

    pub(super) fn is_attended(&self) -> bool {
        self.terminal_type & 0x0F <= 3
    }
}

impl RandomSelection {
    /// `draw` is from 1 to 99.
    pub(super) fn picks(self, draw: u8, amount: Amount, floor_limit: Amount) -> bool {
        let above = |amount: Amount| u64::from(amount.fen().saturating_sub(self.threshold.fen()));
        let rise = u64::from(self.most_percent.saturating_sub(self.percent)) * above(amount);
        u64::from(draw) <= u64::from(self.percent) + rise / above(floor_limit).max(1)
    }
}
