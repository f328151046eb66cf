//! Each application's card, with the commands of its usual transactions.

use std::sync::LazyLock;

use pboc_card::{Card, VirtualCard};
use pboc_core::{CardLink, SeededRandom};
use pboc_terminal::{Journal, Outcome, Psam, Terminal};

use crate::scheme::{NOW, Till, edited, holder, host, script};
use crate::{STOCK, Stock, Tape};

pub type Chip = VirtualCard<SeededRandom>;

/// A card, and commands that it accepts in this order.
pub struct Recording {
    pub chip: Chip,
    pub commands: Vec<Vec<u8>>,
}

/// The blank cards come last.
pub static RECORDINGS: LazyLock<[Recording; 9]> = LazyLock::new(|| {
    let [purse, sm4_purse, transit, wallets, rsa_bank, sm2_bank] = &*STOCK;
    [
        taps(purse, &[0, 1, 2, 3, 4, 5, 6]),
        psam(purse),
        taps(wallets, &[0, 5, 3]),
        taps(sm2_bank, &[0, 5, 13]),
        taps(rsa_bank, &[0, 5, 13, 2]),
        taps(sm4_purse, &[0, 2]),
        taps(transit, &[7]),
        blank("purse"),
        blank("ecard"),
    ]
});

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

/// The taps of [`Stock::tap`], each of which is approved.
fn taps(stock: &Stock, choices: &[u8]) -> Recording {
    let mut till = Till::new(&stock.host(), stock.psam.clone());
    record(stock.card.clone(), |card| {
        for &choice in choices {
            let outcome = stock.tap(choice, &mut till.online(), card);
            assert!(matches!(outcome, Outcome::Approved(_)), "{choice}: {outcome:?}");
        }
    })
}

fn psam(stock: &Stock) -> Recording {
    record(stock.psam.clone(), |link| {
        let (mut psam, mut journal) = (Psam::open(link).unwrap(), Journal::in_memory());
        let mut terminal =
            Terminal::new(psam.terminal(), &mut journal, &|| NOW).with_psam(&mut psam);
        stock.tap(2, &mut terminal, &mut stock.card.clone()).approved().unwrap();
    })
}
