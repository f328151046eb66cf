//! A look-alike's keys, accounts and wallets. No key can be read, so each comes from a master.

use pboc_core::say;
use pboc_proto::card_type::{self, CardFile, CardType};
use pboc_proto::ecard::{self, SubApplication, Unit};
use pboc_proto::issuer::PurseKey;
use pboc_proto::{Serial, purse};

use super::{Writer, quoted};
use crate::exchange::hex;
use crate::read::Found;
use crate::read::dump::{Deposit, DumpedApplication};

impl Writer<'_> {
    /// Those of a DF that has only files.
    pub(super) fn add_plain_keys(&mut self) {
        self.add_list("keys", [master_key(), key_line(PurseKey::Maintenance, "maintenance", "")]);
    }

    pub(super) fn add_wallets(&mut self, found: &Found) {
        let own_key = format!(", factors = [\"{}\"]", ecard::MAINTENANCE_FACTOR);
        let maintenance =
            match ecard::has_own_maintenance_key(&found.files.start_of(CardFile::ISSUER)) {
                true => key_line(PurseKey::CardMaster, "maintenance", &own_key),
                false => key_line(PurseKey::Maintenance, "maintenance", ""),
            };
        self.add_list("keys", [master_key(), maintenance]);
        let line = |index: SubApplication, unit| {
            let unit = if unit == Unit::Fen { "fen" } else { "uses" };
            format!("{{ index = \"{index}\", unit = \"{unit}\" }}")
        };
        let application = &found.application;
        let open =
            application.wallets.iter().map(|wallet| line(wallet.sub_application, wallet.unit));
        let locked = application.locked_wallets.iter().map(|&index| line(index, Unit::Fen));
        self.add_list("wallets", open.chain(locked));
    }

    pub(super) fn add_accounts(&mut self, dumped: &DumpedApplication) {
        let application = &dumped.found.application;
        let mut keys = vec![(PurseKey::Maintenance, "maintenance")];
        let mut accounts = Vec::new();
        if dumped.has_account() {
            keys.extend([
                (PurseKey::Purchase, "purchase"),
                (PurseKey::Load, "load"),
                (PurseKey::Tac, "tac"),
            ]);
            let name = application.card_type.as_deref().unwrap_or("look-alike");
            self.add(format!("card_type = {}", quoted(name)));
        }
        if dumped.deposit != Deposit::Missing {
            keys.extend([(PurseKey::Unload, "unload"), (PurseKey::Update, "update")]);
            accounts.push("deposit");
        }
        if application.balance.is_some() {
            accounts.push("purse");
        }
        let has_pin = dumped.deposit == Deposit::BehindPin;
        if has_pin {
            keys.extend([
                (PurseKey::PinUnblock, "pin-unblock"),
                (PurseKey::PinReload, "pin-reload"),
            ]);
        }
        let mut lines = vec![master_key()];
        for (key, kind) in keys {
            let settings = self.key_settings(&dumped.found, key);
            lines.push(key_line(key, kind, &settings));
        }
        lines.extend(has_pin.then(|| "{ type = \"pin\" }".to_owned()));
        self.add_list("keys", lines);
        let log = purse::LOG_FILE;
        self.add_list(
            "accounts",
            accounts.iter().map(|name| format!("{{ type = \"{name}\", log = \"{log}\" }}")),
        );
    }

    /// A key's index, cipher and factors, as the card's type has them.
    fn key_settings(&mut self, found: &Found, key: PurseKey) -> String {
        let card_type = found.card_type.clone().unwrap_or_default();
        let mut settings = String::new();
        if matches!(key, PurseKey::Purchase | PurseKey::Load | PurseKey::Unload | PurseKey::Update)
        {
            settings += &format!(", index = \"{}\"", card_type.key_index(key));
        }
        if let Some(cipher) = card_type.cipher_of(key) {
            settings += &format!(", cipher = \"{}\"", cipher.name());
        }
        match upper_factors(found, &card_type, key) {
            Some(factors) if factors.is_empty() => {}
            Some(factors) => settings += &format!(", factors = [{}]", factors.join(", ")),
            None => self.leave_out(say!(
                self.lang,
                "the type's diversification: a profile's keys end with the serial number, so these have that one level",
                "卡类型的分散方式：模板中的密钥最后一级总是序列号，因此这里只有这一级"
            )),
        }
        settings
    }
}

/// A key's levels above the serial number, as a profile lists them: the lowest first. `None` if a
/// profile cannot say them.
fn upper_factors(found: &Found, card_type: &CardType, key: PurseKey) -> Option<Vec<String>> {
    let (last, upper) = card_type.levels_of(key).split_last()?;
    if *last != card_type::Template::SERIAL_FACTOR {
        return None;
    }
    // A factor that holds some of the serial number differs from card to card.
    let place = found.serial_place();
    let with_serial = |byte| {
        let mut files = found.files.clone();
        files.put(place, &vec![byte; place.length.into()]);
        let factors = upper.iter().rev().map(|level| level.fill(Serial([byte; 10]), &files));
        factors.collect::<Option<Vec<_>>>()
    };
    let factors = with_serial(0x00)?;
    (with_serial(0xFF)? == factors)
        .then(|| factors.iter().map(|factor| quoted(&hex(factor))).collect())
}

fn master_key() -> String {
    key_line(PurseKey::CardMaster, "external", "")
}

fn key_line(master: PurseKey, kind: &str, settings: &str) -> String {
    format!("{{ type = \"{kind}\", master = \"purse.{}\"{settings} }}", master.name())
}
