//! Card products, each written twice: as the profile that makes its cards, and as its type's file.

use pboc_crypto::Cipher;
use pboc_terminal::personalise::Profile;

/// How a terminal can select the purse.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Selection {
    UsualName,
    /// By a name of its own, which the card's directory lists.
    ListedName,
    UnlistedName,
    UsualIdentifier,
    OwnIdentifier,
}

/// Where the serial number is. Only the first kind of card has a file 15.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Number {
    InFile15,
    InFile05,
    InMf,
    Given,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Log {
    Kept,
    BehindPin,
    /// File 18 is there, and stays empty.
    Unused,
    Missing,
}

/// A deployed scheme's profiles, and what its type says beside `match`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Deployed {
    card: &'static str,
    pub(super) psam: &'static str,
    card_type: &'static str,
}

const T_UNION: Deployed = Deployed {
    card: "t-union-full",
    psam: "t-union-psam",
    card_type: "aid = 'A000000632010105'
        keys.purchase.diversify = ['{15:0:8}', '{serial:8}']
        keys.maintenance.diversify = ['{15:0:8}', '{serial:8}']",
};
pub(super) const CITY_UNION: Deployed = Deployed {
    card: "city-union",
    psam: "city-union-psam",
    card_type: "serial = '{15:12:8}'\ndiversify = ['{15:2:2} FF 0000000000', '{serial:8}']",
};
const TOLL: Deployed = Deployed {
    card: "etc",
    psam: "etc-psam",
    card_type: "diversify = ['{15:0:4}{15:0:4}', '{serial:8}']",
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Product {
    /// Tells the products of one scheme apart: it ends their issuer identifier.
    pub(super) mark: u8,
    /// With one, only `chip` and `cipher` count.
    pub(super) deployed: Option<Deployed>,
    /// Lines of the profile's `[chip]`.
    pub(super) chip: Vec<&'static str>,
    pub(super) selection: Selection,
    pub(super) has_fci_data: bool,
    pub(super) number: Number,
    pub(super) has_dates: bool,
    pub(super) purchase_index: u8,
    pub(super) load_index: u8,
    /// Its keys say that they have version 00, which no master has.
    pub(super) reports_version_00: bool,
    pub(super) cipher: Cipher,
    /// The one key that is SM4 whatever the others are.
    pub(super) sm4_key: Option<&'static str>,
    pub(super) levels: usize,
    /// A key with a number of levels of its own.
    pub(super) odd_key: Option<(&'static str, usize)>,
    pub(super) has_pin: bool,
    pub(super) has_deposit: bool,
    pub(super) log: Log,
}

/// Settings of the virtual chip, each other than the default.
pub(super) const CHIP_HABITS: &[&str] = &[
    "protocol = 'T=0'",
    "contactless = 'B'",
    "uid = '04112233445566'",
    "capacity = 16000",
    SESSION_KEY,
    "log_counter = 'before'",
    "proof_counter = 'before'",
    "purse_ceiling_fen = 20000",
    "deposit_ceiling_fen = 20000",
    "pin_per_transaction = true",
    "transit_balances = true",
    "mac2_tries = 1",
    "online_cancel_ins = 0x8A",
    "atr = '3B80800101'",
    "success_61 = true",
    "select_missing = '6985'",
    BLOCKED_6A81,
    "no_wallet_enquiries = true",
    "wallet_types = { cancel = '32' }",
    "cancel_within_seconds = 60",
    LOADS_IN_1A,
    "security_code = true",
    "bank = { proof = 'none' }",
];
pub(super) const SESSION_KEY: &str = "secure_messaging = 'session-key'";
pub(super) const BLOCKED_6A81: &str = "select_blocked = '6A81'";
pub(super) const LOADS_IN_1A: &str = "load_log = '1A'";

pub(super) const PRODUCT_HABITS: &[fn(&mut Product)] = &[
    |product| product.selection = Selection::ListedName,
    |product| product.selection = Selection::UnlistedName,
    |product| product.selection = Selection::UsualIdentifier,
    |product| product.selection = Selection::OwnIdentifier,
    |product| product.has_fci_data = false,
    |product| product.number = Number::InFile05,
    |product| product.number = Number::InMf,
    |product| product.number = Number::Given,
    |product| product.has_dates = false,
    |product| product.purchase_index = 0x02,
    |product| product.load_index = 0x00,
    |product| product.reports_version_00 = true,
    |product| product.cipher = Cipher::Sm4,
    |product| product.sm4_key = Some("purchase"),
    |product| product.sm4_key = Some("load"),
    |product| product.sm4_key = Some("maintenance"),
    |product| product.levels = 0,
    |product| product.levels = 2,
    |product| product.levels = 3,
    |product| product.odd_key = Some(("purchase", 2)),
    |product| product.odd_key = Some(("load", 2)),
    |product| product.odd_key = Some(("tac", 3)),
    |product| product.odd_key = Some(("maintenance", 2)),
    |product| product.has_pin = false,
    |product| product.has_deposit = true,
    |product| product.log = Log::BehindPin,
    |product| product.log = Log::Unused,
    |product| product.log = Log::Missing,
];

pub(super) const DEPLOYED: [Deployed; 3] = [T_UNION, CITY_UNION, TOLL];

const KEYS: [&str; 4] = ["purchase", "load", "tac", "maintenance"];
const TOP_FACTOR: &str = "0123456789ABCDEF";

impl Product {
    /// A purse that the default type serves.
    pub(super) fn plain(mark: u8) -> Self {
        Self {
            mark,
            deployed: None,
            chip: Vec::new(),
            selection: Selection::UsualName,
            has_fci_data: true,
            number: Number::InFile15,
            has_dates: true,
            purchase_index: 0x01,
            load_index: 0x01,
            reports_version_00: false,
            cipher: Cipher::TripleDes,
            sm4_key: None,
            levels: 1,
            odd_key: None,
            has_pin: true,
            has_deposit: false,
            log: Log::Kept,
        }
    }

    /// A profile cannot say that a card holds its masters, or that it misreports their version.
    pub(super) fn can_be_issued(&self) -> bool {
        self.levels > 0 && !self.reports_version_00
    }

    /// Whether it has only what the manual says that `card type learn` finds.
    pub(super) fn can_be_learnt(&self) -> bool {
        let has_known_factors = match self.levels {
            0 | 1 => true,
            2 => self.number == Number::InFile15,
            _ => false,
        };
        let has_keys_alike = self.odd_key.is_none()
            && self.sm4_key.is_none()
            && self.deployed != Some(T_UNION)
            && (self.deployed, self.cipher) != (Some(TOLL), Cipher::Sm4);
        has_known_factors && has_keys_alike && !self.chip.contains(&SESSION_KEY)
    }

    /// Whether the default type serves it.
    pub(super) fn is_usual(&self) -> bool {
        let is_found =
            !matches!(self.selection, Selection::UnlistedName | Selection::OwnIdentifier);
        let has_usual_keys = self.levels == 1
            && self.odd_key.is_none()
            && self.sm4_key.is_none()
            && !self.reports_version_00
            && (self.purchase_index, self.load_index) == (0x01, 0x01);
        is_found
            && has_usual_keys
            && matches!(self.number, Number::InFile15 | Number::Given)
            && self.deployed.is_none()
            && !self.chip.contains(&SESSION_KEY)
    }

    /// Whether a blocked card shows its serial number. Its FCI is all that it shows of file 15.
    pub(super) fn tells_number_while_blocked(&self) -> bool {
        self.number == Number::InFile15 && self.has_fci_data && !self.chip.contains(&BLOCKED_6A81)
    }

    pub(super) fn profile(&self) -> Profile {
        let Some(deployed) = self.deployed else { return self.with_chip(&self.profile_text()) };
        let text = Profile::built_in_text(deployed.card).unwrap();
        let own_issuer = Profile::parse(text).unwrap().issuer().to_string();
        self.with_chip(&text.replace(&own_issuer, &self.issuer()))
    }

    /// A profile whose `[chip]` has this product's lines in place of its own.
    pub(super) fn with_chip(&self, text: &str) -> Profile {
        let setting = |line: &str| line.split(' ').next().map(str::to_owned);
        let is_replaced = |line: &str| self.chip.iter().any(|own| setting(own) == setting(line));
        let kept: Vec<&str> = text.lines().filter(|line| !is_replaced(line)).collect();
        let text = kept.join("\n").replace("[chip]", &format!("[chip]\n{}", self.chip.join("\n")));
        Profile::parse(&text).unwrap_or_else(|error| panic!("{error}: {text}"))
    }

    /// The mark is in the part that City Union's and the toll factor take.
    fn issuer(&self) -> String {
        format!("860021{:02X}00000001", self.mark)
    }

    fn name(&self) -> String {
        match self.selection {
            Selection::UsualName => "A00000000386980701".into(),
            _ => format!("D1560000{:02X}", self.mark),
        }
    }

    fn identifier(&self) -> &'static str {
        match self.selection {
            Selection::UsualName => "1001",
            Selection::UsualIdentifier => "3F01",
            Selection::OwnIdentifier => "4001",
            Selection::ListedName | Selection::UnlistedName => "5001",
        }
    }

    fn levels_of(&self, key: &str) -> usize {
        match self.odd_key {
            Some((odd, levels)) if odd == key && self.levels > 0 => levels,
            _ => self.levels,
        }
    }

    fn key_entry(&self, key: &str) -> String {
        let index = match key {
            "purchase" => self.purchase_index,
            "load" => self.load_index,
            _ => 0x00,
        };
        let factors = ["{issuer}", TOP_FACTOR];
        let factors = &factors[..self.levels_of(key).saturating_sub(1)];
        let cipher = if self.sm4_key == Some(key) { ", cipher = 'sm4'" } else { "" };
        format!(
            "{{ type = '{key}', index = '{index:02X}', master = 'purse.{key}', factors = {factors:?}{cipher} }}"
        )
    }

    fn profile_text(&self) -> String {
        let mut keys = KEYS.map(|key| self.key_entry(key)).to_vec();
        if self.has_pin {
            keys.push("{ type = 'pin' }".into());
        }
        let log = if self.log == Log::Unused { "17" } else { "18" };
        let mut accounts = vec![format!("{{ type = 'purse', log = '{log}' }}")];
        if self.has_deposit {
            accounts.push(format!("{{ type = 'deposit', log = '{log}' }}"));
        }
        let mut lines = vec![
            format!("format = 1\nkind = 'card'\nissuer = '{}'\n[chip]", self.issuer()),
            format!("[[application]]\nname = '{}'\nid = '{}'", self.name(), self.identifier()),
            format!("keys = [{}]\naccounts = [{}]", keys.join(", "), accounts.join(", ")),
        ];
        if self.selection == Selection::ListedName {
            lines.push("label = 'PURSE'".into());
        }
        if self.has_fci_data && self.number == Number::InFile15 {
            lines.push("fci = '15'".into());
        }
        lines.extend(self.logs());
        lines.push(self.numbered_file());
        lines.join("\n")
    }

    fn logs(&self) -> Vec<String> {
        let cyclic = |id: &str, read: &str| {
            format!(
                "[[application.file]]\nid = '{id}'\nread = '{read}'\ncyclic = {{ records = 10, length = 23 }}"
            )
        };
        let mut logs = vec![cyclic("001A", "F0")];
        match self.log {
            Log::Kept | Log::Unused => logs.push(cyclic("0018", "F0")),
            Log::BehindPin => logs.push(cyclic("0018", "F1")),
            Log::Missing => {}
        }
        logs
    }

    /// The file that has the issuer identifier, and the serial number if any has.
    fn numbered_file(&self) -> String {
        let (directory, id, data) = match self.number {
            Number::InFile15 if self.has_dates => {
                ("application", "0015", "{issuer} 02 01 {serial} {start} {expiry}")
            }
            Number::InFile15 => ("application", "0015", "{issuer} 02 01 {serial}"),
            Number::InFile05 => ("application", "0005", "{issuer} {serial:8}"),
            Number::InMf => ("mf", "0004", "{issuer} {serial:8}"),
            Number::Given => ("application", "0005", "{issuer}"),
        };
        format!("[[{directory}.file]]\nid = '{id}'\nbinary = 30\nwrite = 'F0'\ndata = '{data}'")
    }

    /// The line of its type's file that selects it.
    pub(super) fn selector_line(&self) -> String {
        match self.selection {
            Selection::UsualIdentifier | Selection::OwnIdentifier => {
                format!("fid = '{}'", self.identifier())
            }
            _ => format!("aid = '{}'", self.name()),
        }
    }

    /// As an operator would write it.
    pub(super) fn type_file(&self) -> String {
        let (issuer, serial) = match self.number {
            Number::InFile15 => ("{15:0:8}", "{15:10:10}"),
            Number::InFile05 => ("{05:0:8}", "{05:8:8}"),
            Number::InMf => ("{3F00/04:0:8}", "{3F00/04:8:8}"),
            Number::Given => ("{05:0:8}", "{15:10:10}"),
        };
        // Types that match as many bytes in different files would tie.
        let (matched, bytes) = match self.number {
            Number::InFile15 => (issuer, 8),
            Number::InFile05 | Number::Given => ("{05:0:7}", 7),
            Number::InMf => ("{3F00/04:0:6}", 6),
        };
        let start = &self.issuer()[..2 * bytes];
        let mut lines = vec![format!("format = 1\nmatch = {{ '{matched}' = '{start}' }}")];
        if self.chip.contains(&SESSION_KEY) {
            lines.push(SESSION_KEY.into());
        }
        if let Some(deployed) = self.deployed {
            lines.push(deployed.card_type.into());
            if (deployed, self.cipher) == (TOLL, Cipher::Sm4) {
                lines.push("key_index = { purchase = '41', load = '41' }".into());
            }
            return lines.join("\n");
        }
        let factors = [TOP_FACTOR, issuer, "{serial:8}"];
        let factors = |levels: usize| &factors[factors.len() - levels..];
        lines.extend([
            self.selector_line(),
            format!("serial = '{serial}'\ndiversify = {:?}", factors(self.levels)),
            format!("key_index.purchase = '{:02X}'", self.purchase_index),
            format!("key_index.load = '{:02X}'", self.load_index),
        ]);
        if self.reports_version_00 {
            lines.push("key_version = '01'".into());
        }
        if let Some((key, _)) = self.odd_key {
            lines.push(format!("keys.{key}.diversify = {:?}", factors(self.levels_of(key))));
        }
        if let Some(key) = self.sm4_key {
            lines.push(format!("cipher = '{}'\nkeys.{key}.cipher = 'sm4'", self.cipher));
        }
        lines.join("\n")
    }
}
