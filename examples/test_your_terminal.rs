//! Tests a terminal of your own against a virtual card, with the card pulled away at each exchange.
//!
//! `cargo run --example test_your_terminal`

use std::error::Error;

use pboc_card::{Card, VirtualCard};
use pboc_core::{Amount, CardLink, SeededRandom};
use pboc_host::{Host, Keys};
use pboc_proto::purse::Account;
use pboc_proto::{Serial, TerminalId};
use pboc_terminal::personalise::{Particulars, Profile};
use pboc_terminal::purse::Purse;
use pboc_terminal::{Journal, Outcome, Psam, Tearing, Terminal};

type Result<T> = std::result::Result<T, Box<dyn Error>>;
type Chip = VirtualCard<SeededRandom>;

const FARE: Amount = Amount::from_fen(200);

/// Put your terminal here: it needs only `reset` and `transmit` of the two links, and its own storage.
fn take_fare(card: &mut dyn CardLink, psam: &mut Chip, journal: &mut Journal) -> Result<bool> {
    let mut psam = Psam::open(psam)?;
    let mut terminal = Terminal::new(psam.terminal(), journal, &pboc_io::now).with_psam(&mut psam);
    Ok(matches!(terminal.purchase(card, Account::Purse, FARE, None), Outcome::Approved(_)))
}

fn main() -> Result<()> {
    let (mut host, today) = (Host::in_memory(Keys::default())?, pboc_io::now().date());
    let (till, serial): (TerminalId, Serial) =
        ("000000000123".parse()?, "00003104000000000017".parse()?);
    let holder = Particulars::card(serial, today);
    let mut psam = issue(&host, "psam", &Particulars::psam(till, today))?;
    let mut card = issue(&host, "purse", &holder)?;

    let mut journal = Journal::in_memory();
    let mut desk = Terminal::new(till, &mut journal, &pboc_io::now).with_issuer(&mut host);
    let load = desk.load(&mut card, Account::Purse, Amount::from_fen(10_000), holder.pin.as_ref());
    assert!(matches!(load, Outcome::Approved(_)), "{load:?}");

    for exchange in 1..=4 {
        let before = balance(&mut card)?;
        let at_once = take_fare(&mut Tearing::at(exchange, &mut card), &mut psam, &mut journal)?;
        assert!(at_once || take_fare(&mut card, &mut psam, &mut journal)?, "the second tap pays");
        assert_eq!(before.checked_sub(balance(&mut card)?), Some(FARE), "the fare is taken once");
        println!(
            "pulled at exchange {exchange}: charged once, at tap {}",
            if at_once { 1 } else { 2 }
        );
    }
    Ok(())
}

fn issue(host: &Host, profile: &str, particulars: &Particulars) -> Result<Chip> {
    let profile = Profile::built_in(profile).ok_or("no such profile")?;
    let mut chip = VirtualCard::new(Card::blank(profile.chip().clone()), SeededRandom::new(1));
    let script = host.script(&profile, particulars)?;
    host.issue_card(&script, || -> Result<()> { Ok(script.run(&mut chip)?) })?;
    Ok(chip)
}

fn balance(card: &mut Chip) -> Result<Amount> {
    Ok(Purse::open(card)?.balance(Account::Purse)?)
}
