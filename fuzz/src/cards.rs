//! Each application's card, with the commands of its usual transactions.

use std::sync::LazyLock;

use pboc_card::{Card, VirtualCard};
use pboc_core::{CardLink, SeededRandom};
use pboc_crypto::Cipher;
use pboc_host::Host;
use pboc_proto::Serial;
use pboc_proto::ecard::SubApplication;
use pboc_proto::issuer::Issuer;
use pboc_proto::purse::Account;
use pboc_terminal::{Journal, Psam, Terminal, bank, ecard};

use crate::Tape;
use crate::scheme::{
    CERTIFIER, NOW, PIN, Till, edited, fen, holder, host, issue, psam_holder, script,
};

pub type Chip = VirtualCard<SeededRandom>;

/// A card, and commands that it accepts in this order.
pub struct Recording {
    pub chip: Chip,
    pub commands: Vec<Vec<u8>>,
}

pub static RECORDINGS: LazyLock<[Recording; 6]> =
    LazyLock::new(|| [purse(), psam(), wallets(), bank(), blank("purse"), blank("ecard")]);

/// Sends a command, and holds the card to what is true after any.
pub fn exchange(chip: &mut Chip, command: &[u8]) {
    if command.is_empty() {
        return drop(chip.reset());
    }
    let answer = chip.transmit(command).unwrap();
    assert!((2..=258).contains(&answer.len()));
}

fn record(chip: Chip, work: impl FnOnce(&mut dyn CardLink)) -> Recording {
    let mut tape = Tape(chip.clone(), Vec::new());
    work(&mut tape);
    Recording { chip, commands: tape.1 }
}

fn blank(profile: &str) -> Recording {
    let profile = edited(profile, &[]);
    let chip = VirtualCard::new(Card::blank(profile.chip().clone()), SeededRandom::new(1));
    record(chip, |card| script(&host(), &profile, &holder(1)).run(card).unwrap())
}

fn purse() -> Recording {
    let (mut till, chip) = Till::with_card(&edited("purse", &[]));
    record(chip, |card| {
        let (mut terminal, pin) = (till.online(), Some(&*PIN));
        for account in [Account::Purse, Account::Deposit] {
            terminal.load(card, account, fen(500), pin).approved().unwrap();
            terminal.purchase(card, account, fen(100), pin).approved().unwrap();
        }
        terminal.unload(card, fen(100), pin).approved().unwrap();
    })
}

fn psam() -> Recording {
    let (till, mut card) = Till::with_card(&edited("purse", &[]));
    record(issue(&till.host, &edited("psam", &[]), &psam_holder(2)), |link| {
        let (mut psam, mut journal) = (Psam::open(link).unwrap(), Journal::in_memory());
        let mut terminal =
            Terminal::new(psam.terminal(), &mut journal, &|| NOW).with_psam(&mut psam);
        terminal.purchase(&mut card, Account::Purse, fen(100), None).approved().unwrap();
    })
}

fn wallets() -> Recording {
    let host = host();
    let mut till = Till::new(&host, issue(&host, &edited("ecard-psam", &[]), &psam_holder(1)));
    record(issue(&host, &edited("ecard", &[]), &holder(1)), |card| {
        let (order, price) = (ecard::WalletOrder::of([SubApplication(1)]), ecard::Price::money(fen(100)));
        let mut terminal = till.online();
        terminal.ecard_load(card, &order, price).approved().unwrap();
        terminal.ecard_purchase(card, &order, price).approved().unwrap();
        terminal.ecard_cancel(card, &order, price).approved().unwrap();
    })
}

/// With money in its account. SM2 keys are quicker to make than RSA's.
pub(crate) fn bank_card(host: &Host) -> Chip {
    const PAN: &str = "6228000100001";
    let mut particulars = holder(1);
    (particulars.serial, particulars.cipher) = (Serial::from_digits(PAN).unwrap(), Cipher::Sm4);
    let chip = issue(host, &edited("bank", &[]), &particulars);
    host.fund_account(PAN, fen(100_000), None).unwrap();
    chip
}

fn bank() -> Recording {
    let host = host();
    let mut till = Till::new(&host, issue(&host, &edited("psam", &[]), &psam_holder(1)));
    record(bank_card(&host), |card| {
        let mut settings = bank::Settings::default();
        settings.authorities = CERTIFIER.clone().bank_authorities().unwrap();
        let (load, pay) = (bank::Order::Load(fen(1000)), bank::Order::PayCash(fen(5)));
        for (order, contactless) in [(load, false), (pay, false), (pay, true)] {
            settings.contactless = contactless;
            let random = &mut SeededRandom::new(7);
            till.online().bank(card, order, Some(&PIN), &settings, random).approved().unwrap();
        }
    })
}
