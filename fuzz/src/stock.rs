//! Cards with money on them, and every transaction that a terminal has for each.

use std::sync::LazyLock;

use pboc_card::{Card, VirtualCard};
use pboc_core::{CardLink, SeededRandom};
use pboc_crypto::{Cipher, Pin};
use pboc_host::Host;
use pboc_proto::base::RecordRef;
use pboc_proto::ecard::{SubApplication, Trace};
use pboc_proto::issuer::Issuer;
use pboc_proto::purse::Account;
use pboc_proto::{Limit, Serial, Sfi};
use pboc_terminal::personalise::{Kind, Profile, Script};
use pboc_terminal::purse::CompositeRecord;
use pboc_terminal::{Outcome, Terminal, bank, ecard};

use crate::scheme::{
    CERTIFIER, PIN, Till, edited, fen, holder, host, issue, psam_holder, register, script,
};
use crate::{Chip, explained};

const PAN: &str = "6228000100001";

/// A card and a PSAM that serves it.
pub struct Stock {
    pub card: Chip,
    pub psam: Chip,
    name: &'static str,
    scripts: [Script; 2],
}

/// The bank cards come last.
pub static STOCK: LazyLock<[Stock; 6]> = LazyLock::new(|| {
    use Cipher::{Sm4, TripleDes};
    [
        Stock::new("purse", "psam", TripleDes),
        Stock::new("purse", "psam", Sm4),
        Stock::new("t-union", "psam", TripleDes),
        Stock::new("ecard", "ecard-psam", TripleDes),
        Stock::new("bank", "psam", TripleDes),
        Stock::new("bank", "psam", Sm4),
    ]
    .map(Stock::loaded)
});

/// First needed once every card is issued, and so knows the CA of each.
static SETTINGS: LazyLock<bank::Settings> = LazyLock::new(|| {
    let mut settings = bank::Settings::default();
    settings.authorities = CERTIFIER.clone().bank_authorities().unwrap();
    settings
});

impl Stock {
    pub fn chosen(choice: u8) -> &'static Self {
        &STOCK[usize::from(choice) % STOCK.len()]
    }

    fn new(name: &'static str, psam: &str, cipher: Cipher) -> Self {
        let (host, mut particulars) = (host(), holder(1));
        particulars.cipher = cipher;
        if name == "bank" {
            particulars.serial = Serial::from_digits(PAN).unwrap();
        }
        let parts = [(edited(name, &[]), particulars), (edited(psam, &[]), psam_holder(1))];
        let scripts = parts.each_ref().map(|(profile, card)| script(&host, profile, card));
        let [card, psam] = parts.each_ref().map(|(profile, card)| issue(&host, profile, card));
        Self { card, psam, name, scripts }
    }

    fn loaded(self) -> Self {
        let (mut till, mut card) = (Till::new(&self.host(), self.psam.clone()), self.card.clone());
        self.tap(0, &mut till.online(), &mut card).approved().unwrap();
        Self { card, ..self }
    }

    /// A new ledger that knows the card and the terminal.
    pub fn host(&self) -> Host {
        let host = host();
        self.scripts.iter().for_each(|script| register(&host, script));
        if self.name == "bank" {
            host.fund_account(PAN, fen(100_000), None).unwrap();
        }
        host
    }

    /// Choice 0 is a load.
    pub fn tap(&self, choice: u8, at: &mut Terminal<'_, '_>, card: &mut dyn CardLink) -> Outcome {
        match self.name {
            "bank" => bank_tap(choice, at, card),
            "ecard" => wallet_tap(choice, at, card),
            _ => purse_tap(choice, at, card),
        }
    }
}

pub fn pin() -> &'static Pin {
    &PIN
}

/// A card of any profile, if it can be issued.
pub fn personalised(profile: &Profile) -> Option<Chip> {
    let mut particulars = if profile.kind() == Kind::Psam { psam_holder(1) } else { holder(1) };
    if profile.has_bank() {
        // SM2 keys are quicker to make than RSA's.
        (particulars.serial, particulars.cipher) = (Serial::from_digits(PAN).unwrap(), Cipher::Sm4);
    }
    let script = explained(Script::new(profile, &particulars, &mut CERTIFIER.clone()))?;
    let mut chip = VirtualCard::new(Card::blank(profile.chip().clone()), SeededRandom::new(1));
    explained(script.run(&mut chip)).map(|()| chip)
}

/// The card comes back, the cashier resets, and the issuer hears of everything.
pub fn close_day(terminal: &mut Terminal<'_, '_>, card: &mut dyn CardLink) {
    explained(terminal.recover(card, Some(&PIN)));
    terminal.reset().unwrap();
    assert!(terminal.journal().pending().is_empty());
    explained(terminal.upload());
}

fn purse_tap(choice: u8, at: &mut Terminal<'_, '_>, card: &mut dyn CardLink) -> Outcome {
    let (amount, pin) = (fen(100), Some(&*PIN));
    let record = |file, tag, data| CompositeRecord { file, record: RecordRef::First { tag }, data };
    match choice % 8 {
        0 => at.load(card, Account::Purse, fen(5000), pin),
        1 => at.load(card, Account::Deposit, fen(5000), pin),
        2 => at.purchase(card, Account::Purse, amount, None),
        3 => at.purchase(card, Account::Deposit, amount, pin),
        4 => at.withdraw(card, amount, pin),
        5 => at.unload(card, amount, pin),
        6 => at.update_limit(card, Limit::new(amount).unwrap(), pin),
        _ => {
            let trip = [record(Sfi(0x1A), 2, vec![2, 0x3E]), record(Sfi(0x1E), 0, vec![3; 48])];
            at.composite_purchase(card, amount, &trip)
        }
    }
}

fn wallet_tap(choice: u8, at: &mut Terminal<'_, '_>, card: &mut dyn CardLink) -> Outcome {
    let order = ecard::WalletOrder::of((1..=1 + choice / 8 % 3).map(SubApplication));
    let price = ecard::Price::money(fen(100));
    match choice % 8 {
        0 => at.ecard_load(card, &order, ecard::Price::money(fen(5000))),
        1 => at.ecard_online_purchase(card, &order, price),
        2 => at.ecard_online_cancel(card, &order, price, Trace([0, 0, 1])),
        3 | 4 => at.ecard_cancel(card, &order, price),
        _ => at.ecard_purchase(card, &order, price),
    }
}

fn bank_tap(choice: u8, at: &mut Terminal<'_, '_>, card: &mut dyn CardLink) -> Outcome {
    let (amount, mut settings) = (fen(100), SETTINGS.clone());
    let order = match choice % 8 {
        0 => bank::Order::Load(fen(5000)),
        1 => bank::Order::Pay(amount),
        2 => bank::Order::PayAccount(amount),
        3 => bank::Order::Deposit(amount),
        4 => bank::Order::Balance,
        _ => bank::Order::PayCash(amount),
    };
    settings.contactless = choice & 8 != 0;
    at.bank(card, order, Some(&PIN), &settings, &mut SeededRandom::new(7))
}
