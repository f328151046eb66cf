//! A bank card, the kernel and the issuer together.

mod card;
mod cda;
mod issuer;
mod kernel;
mod pos;
mod real_card;
mod recovery;

use std::sync::LazyLock;

use pboc_core::tlv::{self, Tag};
use pboc_core::{Amount, CardLink, LinkError, SeededRandom, hex};
use pboc_crypto::Cipher;
use pboc_host::Host;
use pboc_proto::Serial;
use pboc_proto::bank::{Answer, CardNumber, Request, Transaction};
use pboc_proto::issuer::Issuer;
use pboc_terminal::bank::{Conclusion, Kernel, Order, Pause, PinEntry, Settings};
use pboc_terminal::personalise::{Particulars, Profile};
use pboc_terminal::{Decline, Journal, Outcome, Terminal};

use crate::scheme::{CERTIFIER, Chip, NOW, PIN, edited, fen, holder, host, issue, terminal_id};

pub(crate) const PAN: &str = "6228000100001";

/// The habits of the applet at github.com/Ever-Never/PBOC, when it is set not to log qPBOC.
pub(crate) const APPLET: &[&str] = &[
    "log_qpboc = false",
    "chip.proof = 'tc'",
    "chip.fdda_data_last = true",
    "chip.balance_falls_early = true",
    "chip.cash_omits_script_count = true",
];

/// The name in a line of a profile.
pub(crate) fn setting_of(line: &str) -> &str {
    line.split(' ').next().unwrap()
}

/// The built-in profile with these lines in `[application.bank]`, or after `chip.` in `[chip.bank]`.
pub(crate) fn with_habits(habits: &[&str]) -> Profile {
    let mut text = String::new();
    for line in Profile::built_in_text("bank").unwrap().lines() {
        if !habits.iter().any(|habit| setting_of(habit) == setting_of(line)) {
            text += &format!("{line}\n");
        }
        for habit in habits {
            match (line, habit.strip_prefix("chip.")) {
                ("[chip]", Some(of_chip)) => text += &format!("bank.{of_chip}\n"),
                ("[application.bank]", None) => text += &format!("{habit}\n"),
                _ => {}
            }
        }
    }
    Profile::parse(&text).unwrap()
}

pub(crate) fn cardholder() -> Particulars {
    let mut card = holder(1);
    card.serial = Serial::from_digits(PAN).unwrap();
    card
}

fn number() -> CardNumber {
    cardholder().card_number().unwrap()
}

/// With the CA keys of both suites, which the first card of each makes.
fn settings() -> Settings {
    static SETTINGS: LazyLock<Settings> = LazyLock::new(|| {
        Bank::with(&[], Cipher::Sm4);
        let mut settings = Settings::default();
        settings.authorities = CERTIFIER.clone().bank_authorities().unwrap();
        settings
    });
    SETTINGS.clone()
}

pub(crate) fn insert(
    terminal: &mut Terminal<'_, '_>,
    card: &mut dyn CardLink,
    order: Order,
) -> Outcome {
    terminal.bank(card, order, Some(&PIN), &settings(), &mut SeededRandom::new(7))
}

/// At a merchant whose name tells its records in the card's log from those of the same second.
pub(crate) fn insert_next_door(
    terminal: &mut Terminal<'_, '_>,
    card: &mut dyn CardLink,
    order: Order,
) -> Outcome {
    let mut settings = settings();
    settings.objects.set(pboc_proto::bank::tags::MERCHANT, b"NEXT DOOR");
    terminal.bank(card, order, Some(&PIN), &settings, &mut SeededRandom::new(7))
}

pub(crate) fn wave(
    terminal: &mut Terminal<'_, '_>,
    card: &mut dyn CardLink,
    order: Order,
) -> Outcome {
    let mut settings = settings();
    settings.contactless = true;
    terminal.bank(card, order, Some(&PIN), &settings, &mut SeededRandom::new(7))
}

pub(crate) fn cash(card: &mut Chip) -> Amount {
    pboc_terminal::bank::Bank::open(card).unwrap().cash().unwrap().balance
}

/// A scheme with one card, whose account holds 100.00.
struct Bank {
    host: Host,
    card: Chip,
    journal: Journal,
}

impl Bank {
    fn new() -> Self {
        Self::with(&[], Cipher::TripleDes)
    }

    fn with(edits: &[(&str, &str)], cipher: Cipher) -> Self {
        Self::of(&edited("bank", edits), cipher)
    }

    /// With 30.00 of the 100.00 in electronic cash.
    fn loaded(habits: &[&str], cipher: Cipher) -> Self {
        let mut bank = Self::of(&with_habits(habits), cipher);
        bank.approves(Order::Load(fen(3000)));
        bank
    }

    fn of(profile: &Profile, cipher: Cipher) -> Self {
        let (host, mut particulars) = (host(), cardholder());
        particulars.cipher = cipher;
        let card = issue(&host, profile, &particulars);
        host.register_terminal(terminal_id(1)).unwrap();
        host.fund_account(PAN, fen(10_000), None).unwrap();
        Self { host, card, journal: Journal::in_memory() }
    }

    fn at_till<T>(&mut self, work: impl FnOnce(&mut Terminal<'_, '_>, &mut Chip) -> T) -> T {
        let terminal = Terminal::new(terminal_id(1), &mut self.journal, &|| NOW);
        work(&mut terminal.with_issuer(&mut self.host), &mut self.card)
    }

    fn run(&mut self, order: Order) -> Outcome {
        self.at_till(|terminal, card| insert(terminal, card, order))
    }

    #[track_caller]
    fn approves(&mut self, order: Order) -> u32 {
        match self.run(order) {
            Outcome::Approved(receipt) => receipt.balance.fen(),
            outcome => panic!("{outcome:?}"),
        }
    }

    /// The main account, the shadow of electronic cash, the suspense, and the open exceptions.
    fn books(&self) -> [i64; 4] {
        let audit = self.host.audit().unwrap();
        assert!(audit.balanced, "{audit:?}");
        [audit.in_accounts.fen(), audit.on_cards.fen(), audit.suspense.fen(), audit.open as i64]
    }

    /// A transaction that has got as far as its ARQC.
    fn request(&mut self, kind: Transaction, amount: u32) -> (Kernel, Request) {
        let mut kernel =
            Kernel::new(Settings::always_online(), kind, NOW, &mut SeededRandom::new(3));
        kernel.set_amount(fen(amount));
        assert_eq!(drive(&mut kernel, &mut self.card), Pause::Issuer);
        let request = Request::new(number(), terminal_id(1), kernel.field55(), Some(PIN.clone()));
        (kernel, request)
    }

    fn complete(&mut self, kernel: &mut Kernel, answer: Option<Answer>) -> Conclusion {
        kernel.give_answer(answer);
        conclude(kernel, &mut self.card)
    }
}

/// A link that meddles with each command that begins so, or with its answer.
struct Meddler<'a>(&'a mut Chip, &'a str, Meddling);

#[derive(Clone, Copy)]
enum Meddling {
    CutBefore,
    CutAfter,
    /// Flips the last bit of the object with this tag.
    Flip(Tag),
    /// Flips a bit of the command's last byte of data.
    FlipCommand,
}

impl CardLink for Meddler<'_> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.0.reset()
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let Self(card, start, meddling) = self;
        if !command.starts_with(&hex::decode(start).unwrap()) {
            return card.transmit(command);
        }
        match *meddling {
            Meddling::CutBefore => Err(LinkError::NoAnswer),
            Meddling::CutAfter => card.transmit(command).and(Err(LinkError::NoAnswer)),
            Meddling::Flip(tag) => {
                let mut answer = card.transmit(command)?;
                if let Ok(Some([.., last])) = tlv::find(&answer[..answer.len() - 2], tag) {
                    let at = std::ptr::from_ref(last).addr() - answer.as_ptr().addr();
                    answer[at] ^= 1;
                }
                Ok(answer)
            }
            Meddling::FlipCommand => {
                let mut command = command.to_vec();
                let last_of_data = 4 + usize::from(command[4]);
                command[last_of_data] ^= 1;
                card.transmit(&command)
            }
        }
    }
}

/// Up to the issuer, an offline PIN or the end.
fn drive(kernel: &mut Kernel, card: &mut dyn CardLink) -> Pause {
    loop {
        match kernel.advance(card).unwrap() {
            Pause::OnlinePin => kernel.give_pin(PinEntry::Online),
            Pause::Identified | Pause::Debit => {}
            pause => return pause,
        }
    }
}

fn conclude(kernel: &mut Kernel, card: &mut dyn CardLink) -> Conclusion {
    match drive(kernel, card) {
        Pause::Finished(conclusion) => conclusion,
        pause => panic!("{pause:?}"),
    }
}

#[test]
fn every_kind_of_card_loads_pays_and_clears() {
    let kinds: [(&[_], _); 7] = [
        (&[("= \"dda\"", "= \"cda\"")], Cipher::TripleDes),
        (&[("= \"dda\"", "= \"cda\""), ("= \"T=1\"", "= \"T=0\"")], Cipher::Sm4),
        (&[], Cipher::TripleDes),
        (&[], Cipher::Sm4),
        (&[("= \"01\"", "= \"17\"")], Cipher::TripleDes),
        (&[("= \"01\"", "= \"17\"")], Cipher::Sm4),
        (&[("= \"T=1\"", "= \"T=0\"")], Cipher::TripleDes),
    ];
    for (edits, cipher) in kinds {
        let mut bank = Bank::with(edits, cipher);
        assert_eq!(bank.approves(Order::Deposit(fen(500))), 10_500);
        assert_eq!(bank.approves(Order::Load(fen(3000))), 3000);
        assert_eq!(bank.approves(Order::PayCash(fen(100))), 2900);
        assert_eq!(bank.approves(Order::PayAccount(fen(1000))), 6500);
        let mut waved = |order| bank.at_till(|terminal, card| wave(terminal, card, order));
        let balances =
            [Order::PayCash(fen(200)), Order::Pay(fen(4000)), Order::Load(fen(1)), Order::Balance]
                .map(|order| waved(order).approved().unwrap().balance.fen());
        assert_eq!(balances, [2700, 2500, 2701, 2499]);
        assert_eq!(bank.at_till(|terminal, _| terminal.upload().unwrap().len()), 2);
        assert_eq!((bank.books(), cash(&mut bank.card)), ([2499, 2701, 0, 0], fen(2701)));
    }
}

#[test]
fn refusals_name_their_cause_and_move_nothing() {
    use pboc_proto::issuer::Decline::{InsufficientFunds, OverCeiling};
    use pboc_terminal::bank::Refusal::CashNotAllowed;

    let limits =
        [("ceiling_fen = 100000", "ceiling_fen = 5000"), ("limit_fen = 100000", "limit_fen = 900")];
    let mut bank = Bank::with(&limits, Cipher::TripleDes);
    bank.approves(Order::Load(fen(1000)));
    for (order, why) in [
        (Order::PayCash(fen(1001)), Decline::InsufficientFunds),
        (Order::PayCash(fen(901)), Decline::Bank(CashNotAllowed)),
        (Order::PayAccount(fen(9001)), Decline::Issuer(InsufficientFunds)),
        (Order::Load(fen(4001)), Decline::Issuer(OverCeiling)),
    ] {
        assert_eq!(bank.run(order), Outcome::Declined(why.clone()));
        assert_eq!(
            bank.at_till(|terminal, card| wave(terminal, card, order)),
            Outcome::Declined(why)
        );
    }
    assert_eq!((bank.books(), cash(&mut bank.card)), ([9000, 1000, 0, 0], fen(1000)));
    assert_eq!(bank.journal.pending().len() + bank.journal.undelivered().count(), 0);
}

#[test]
fn low_cash_goes_online_and_charges_the_account() {
    let mut bank = Bank::with(&[("threshold_fen = 0", "threshold_fen = 500")], Cipher::TripleDes);
    bank.approves(Order::Load(fen(1000)));
    assert_eq!(bank.approves(Order::Pay(fen(500))), 500);
    assert_eq!(bank.approves(Order::Pay(fen(1))), 8999);
    assert_eq!(bank.approves(Order::PayCash(fen(1))), 499);
}

#[test]
fn a_hotlisted_card_is_refused_and_blocked() {
    let mut bank = Bank::new();
    bank.approves(Order::Load(fen(1000)));
    bank.host.add_to_hotlist(cardholder().serial, "lost").unwrap();
    bank.at_till(|terminal, _| terminal.fetch_hotlist().unwrap());
    assert_eq!(
        bank.run(Order::PayCash(fen(1))),
        Outcome::Declined(Decline::Hotlisted { blocked: false })
    );
    let hotlisted = Decline::Issuer(pboc_proto::issuer::Decline::Hotlisted);
    assert_eq!(bank.run(Order::Balance), Outcome::Declined(hotlisted));
    assert_eq!(bank.run(Order::Balance), Outcome::Declined(Decline::Blocked));
}
