//! A toll road's entry and exit lanes for ETC cards, with the card lost at each exchange.
//!
//! `cargo run --example toll_lane`

use std::error::Error;
use std::time::{SystemTime, UNIX_EPOCH};

use pboc_card::{Card, VirtualCard};
use pboc_core::{Amount, CardLink, SeededRandom, Total};

use pboc_host::{Host, Keys};
use pboc_proto::base::{FileRef, Instruction, RecordRef};
use pboc_proto::purse::Account;
use pboc_proto::{Serial, Sfi, TerminalId};
use pboc_terminal::personalise::{Particulars, Profile};
use pboc_terminal::purse::{CompositeRecord, Purse};
use pboc_terminal::{
    Decline, Journal, Outcome, Psam, Receipt, Recovered, Resolution, Tearing, Terminal,
};

type Result<T, E = Box<dyn Error>> = std::result::Result<T, E>;
type Chip = VirtualCard<SeededRandom>;

const SERIAL: Serial = Serial([0, 0, 0, 0, 0, 0, 0, 0, 0, 0x17]);
const LOADED: Amount = Amount::from_fen(20_000);
/// A station's number is its kilometre along the road.
const FEN_PER_KM: u32 = 45;
/// A vehicle that comes back later than this is on a new trip.
const RETRY_SECONDS: i64 = 120;

const TOLL_FILE: Sfi = Sfi(0x19);
/// The byte of record AA which says where the vehicle is.
const STATE: usize = 13;
const ENTERED: u8 = 0x03;
const LEFT: u8 = 0x04;

/// What the lane does.
#[derive(Debug, PartialEq, Eq)]
enum Barrier {
    Up,
    TryAgain,
    /// The card cannot cover the toll.
    TakeCash(Amount),
    CallStaff,
}

struct Lane {
    station: u16,
    psam: Psam<'static>,
    journal: Journal,
}

impl Lane {
    fn new(host: &Host, number: &str, station: u16) -> Result<Self> {
        let particulars = Particulars::psam(number.parse()?, pboc_io::now().date());
        let psam = Psam::open(issue(host, "etc-psam", &particulars)?)?;
        // The card types say that a toll card's keys come from its region, and then from its number.
        let mut journal = Journal::in_memory();
        journal.set_card_types(host.card_types()?)?;
        Ok(Self { station, psam, journal })
    }

    fn terminal(&mut self) -> Terminal<'_, 'static> {
        Terminal::new(self.psam.terminal(), &mut self.journal, &pboc_io::now)
            .with_psam(&mut self.psam)
    }

    /// An entry is a purchase of nothing that writes the station.
    fn enter(&mut self, card: &mut dyn CardLink) -> Barrier {
        let mut outcome = self.charge(card, Amount::ZERO, ENTERED);
        // This pass only completed a torn entry. If that was an earlier trip's, so is the record.
        if let Outcome::Approved(receipt) = &outcome
            && receipt.record_written() == Some(false)
            && !is_recent(receipt)
        {
            outcome = self.charge(card, Amount::ZERO, ENTERED);
        }
        barrier(&outcome)
    }

    fn leave(&mut self, card: &mut dyn CardLink) -> Barrier {
        match self.take_toll(card) {
            Ok(barrier) => barrier,
            Err(pboc_terminal::Error::Fault(_)) => Barrier::TryAgain,
            Err(pboc_terminal::Error::Declined(_)) => Barrier::CallStaff,
        }
    }

    fn take_toll(&mut self, card: &mut dyn CardLink) -> Result<Barrier, pboc_terminal::Error> {
        // A torn exit may have overwritten the entry, so it is settled before the record is read.
        let mut terminal = self.terminal();
        terminal.recover(card, None)?;
        if terminal.take_recovered().iter().any(is_this_passage) {
            return Ok(Barrier::Up);
        }

        let record = read_record(card)?;
        if record[STATE] != ENTERED {
            return Ok(Barrier::CallStaff);
        }
        let distance = self.station.abs_diff(u16::from_be_bytes([record[5], record[6]]));
        let toll = Amount::from_fen(u32::from(distance) * FEN_PER_KM);
        Ok(match self.charge(card, toll, LEFT) {
            Outcome::Declined(Decline::InsufficientFunds) => Barrier::TakeCash(toll),
            outcome => barrier(&outcome),
        })
    }

    /// Once the cash is in, a purchase of nothing records the exit.
    fn leave_for_cash(&mut self, card: &mut dyn CardLink) -> Barrier {
        barrier(&self.charge(card, Amount::ZERO, LEFT))
    }

    /// A real lane also writes its network and lane, and the vehicle's class and plate.
    fn charge(&mut self, card: &mut dyn CardLink, amount: Amount, state: u8) -> Outcome {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let mut record = vec![0; 43];
        record[..2].copy_from_slice(&[0xAA, 0x29]);
        record[5..7].copy_from_slice(&self.station.to_be_bytes());
        record[8..12].copy_from_slice(&(now.as_secs() as u32).to_be_bytes());
        record[STATE] = state;
        let record = CompositeRecord::by_first_byte(TOLL_FILE, record);
        self.terminal().composite_purchase(card, amount, &[record])
    }
}

fn is_recent(receipt: &Receipt) -> bool {
    receipt.at >= pboc_io::now().plus_seconds(-RETRY_SECONDS)
}

/// Whether a torn purchase took place, and so lately that its vehicle still stands in the lane.
fn is_this_passage(torn: &Recovered) -> bool {
    torn.settlement == Resolution::Done && is_recent(&torn.receipt)
}

fn barrier(outcome: &Outcome) -> Barrier {
    match outcome {
        Outcome::Approved(_) => Barrier::Up,
        Outcome::Failed(_) | Outcome::Unknown(_) => Barrier::TryAgain,
        Outcome::Declined(_) | Outcome::Alarm(_) => Barrier::CallStaff,
    }
}

fn read_record(card: &mut dyn CardLink) -> Result<[u8; 43], pboc_terminal::Error> {
    let read = Instruction::ReadRecord(FileRef::Short(TOLL_FILE), RecordRef::Number(1));
    Purse::open(card)?.channel().ask(&read.command())
}

/// Passes with the card lost at this exchange, and again if asked. Gives the tries that it took.
fn pass_torn(card: &mut Chip, at: u32, mut lane: impl FnMut(&mut dyn CardLink) -> Barrier) -> u32 {
    let first = lane(&mut Tearing::at(at, &mut *card));
    if first == Barrier::Up {
        return 1;
    }
    assert_eq!([first, lane(card)], [Barrier::TryAgain, Barrier::Up]);
    2
}

fn main() -> Result<()> {
    let mut host = Host::in_memory(Keys::default())?;
    let mut card = issue(&host, "etc", &Particulars::card(SERIAL, pboc_io::now().date()))?;
    let mut entry = Lane::new(&host, "000000001001", 10)?;
    let mut exit = Lane::new(&host, "000000004001", 40)?;
    load(&mut host, entry.psam.terminal(), &mut card)?;

    let mut spent = 0;
    for exchange in 1.. {
        let tries_in = pass_torn(&mut card, exchange, |card| entry.enter(card));
        let tries_out = pass_torn(&mut card, exchange, |card| exit.leave(card));
        assert_eq!(exit.leave(&mut card), Barrier::CallStaff, "no second exit");

        spent += 30 * FEN_PER_KM;
        let balance = Purse::open(&mut card)?.balance(Account::Purse)?;
        assert_eq!(balance.fen(), LOADED.fen() - spent, "each toll is taken once");
        println!(
            "lost at exchange {exchange}: in at try {tries_in}, out at try {tries_out}, {balance} left"
        );
        if (tries_in, tries_out) == (1, 1) {
            break;
        }
    }

    let mut far_exit = Lane::new(&host, "000000051001", 510)?;
    assert_eq!(entry.enter(&mut card), Barrier::Up);
    assert_eq!(far_exit.leave(&mut card), Barrier::TakeCash(Amount::from_fen(22_500)));
    assert_eq!(far_exit.leave_for_cash(&mut card), Barrier::Up);
    assert_eq!(read_record(&mut card)?[STATE], LEFT);
    assert_eq!(Purse::open(&mut card)?.balance(Account::Purse)?.fen(), LOADED.fen() - spent);
    println!("a toll of 225.00 was paid in cash, and its exit is on the card");

    let cleared = clear(&mut host, [entry, exit, far_exit])?;
    assert_eq!(cleared, Total::from_fen(spent.into()), "the lanes can prove every toll");
    println!("cleared {cleared}");
    Ok(())
}

fn issue(host: &Host, profile: &str, particulars: &Particulars) -> Result<Chip> {
    let profile = Profile::built_in(profile).ok_or("no such profile")?;
    let mut chip = VirtualCard::new(Card::blank(profile.chip().clone()), SeededRandom::new(1));
    let script = host.script(&profile, particulars)?;
    host.issue_card(&script, || -> Result<()> { Ok(script.run(&mut chip)?) })?;
    Ok(chip)
}

fn load(host: &mut Host, terminal: TerminalId, card: &mut Chip) -> Result<()> {
    let mut journal = Journal::in_memory();
    let mut desk = Terminal::new(terminal, &mut journal, &pboc_io::now).with_issuer(host);
    desk.fetch_card_types()?;
    desk.load(card, Account::Purse, LOADED, None).approved().ok_or("the load failed")?;
    Ok(())
}

/// Has the issuer check and pay each record that the lanes hold, and gives their sum.
fn clear(host: &mut Host, lanes: [Lane; 3]) -> Result<Total> {
    for mut lane in lanes {
        lane.terminal().with_issuer(host).upload()?;
    }
    let audit = host.audit()?;
    assert!(audit.balanced && audit.open == 0 && audit.rejected == 0, "{audit:?}");
    Ok(audit.spent)
}
