//! A metro's entry and exit gates for T-Union cards, with the card pulled away at each exchange.
//!
//! `cargo run --example metro_gate`

use std::error::Error;
use std::ops::Range;

use pboc_card::{Card, VirtualCard};
use pboc_core::{Amount, CardLink, SeededRandom, Total};
use pboc_host::{Host, Keys};
use pboc_proto::base::{FileRef, Instruction, RecordRef};
use pboc_proto::issuer::Verdict;
use pboc_proto::purse::Account;
use pboc_proto::{Sfi, TerminalId};
use pboc_terminal::personalise::{Particulars, Profile};
use pboc_terminal::purse::{CompositeRecord, Purse};
use pboc_terminal::{Journal, Outcome, Psam, Recovered, Resolution, Tearing, Terminal};

type Result<T, E = Box<dyn Error>> = std::result::Result<T, E>;
type Chip = VirtualCard<SeededRandom>;

/// In fen, by the station of entry and then of exit.
const FARES: [[u32; 3]; 3] = [[200, 300, 500], [300, 200, 400], [500, 400, 200]];
const LOADED: Amount = Amount::from_fen(20_000);
/// A card that comes back later than this is on a new trip.
const RETRY_SECONDS: i64 = 120;

const STAGES_FILE: Sfi = Sfi(0x1A);
const TRIPS_FILE: Sfi = Sfi(0x1E);
/// The metro's record in file 1A, and its mode in file 1E.
const METRO: u8 = 0x01;
/// The byte of that record which says where the holder is.
const STATE: usize = 14;
const INSIDE: u8 = 0x01;
const OUTSIDE: u8 = 0x02;

/// What a gate of one direction writes, and where in the metro's record.
struct Direction {
    state: u8,
    trip_kind: u8,
    /// The last byte of the station's field.
    station: usize,
    terminal: Range<usize>,
    time: Range<usize>,
    amount: Range<usize>,
}

const ENTRY: Direction = Direction {
    state: INSIDE,
    trip_kind: 0x03,
    station: 42,
    terminal: 53..59,
    time: 67..74,
    amount: 87..91,
};
const EXIT: Direction = Direction {
    state: OUTSIDE,
    trip_kind: 0x04,
    station: 50,
    terminal: 61..67,
    time: 74..81,
    amount: 95..99,
};

/// What the gate shows.
#[derive(Debug, PartialEq, Eq)]
enum Signal {
    Open,
    TapAgain,
    SeeStaff,
}

struct Gate {
    station: u8,
    direction: Direction,
    psam: Psam<'static>,
    journal: Journal,
}

impl Gate {
    fn new(host: &Host, number: &str, station: u8, direction: Direction) -> Result<Self> {
        let particulars = Particulars::psam(number.parse()?, pboc_io::now().date());
        let psam = Psam::open(issue(host, "t-union-psam", &particulars)?)?;
        // The card types say that a T-Union purchase key has two levels.
        let mut journal = Journal::in_memory();
        journal.set_card_types(host.card_types()?)?;
        Ok(Self { station, direction, psam, journal })
    }

    fn terminal(&mut self) -> Terminal<'_, 'static> {
        Terminal::new(self.psam.terminal(), &mut self.journal, &pboc_io::now)
            .with_psam(&mut self.psam)
    }

    fn tap(&mut self, card: &mut dyn CardLink) -> Signal {
        match self.pass(card) {
            Ok(signal) => signal,
            Err(pboc_terminal::Error::Fault(_)) => Signal::TapAgain,
            Err(pboc_terminal::Error::Declined(_)) => Signal::SeeStaff,
        }
    }

    fn pass(&mut self, card: &mut dyn CardLink) -> Result<Signal, pboc_terminal::Error> {
        // A torn tap may have written the record already. Read first, it would look like a second
        // entry or a second exit, so what is torn is settled before anything is read.
        let mut terminal = self.terminal();
        terminal.recover(card, None)?;
        if terminal.take_recovered().iter().any(is_this_passage) {
            return Ok(Signal::Open);
        }

        let (stage, balance) = read(card)?;
        let Some(fare) = self.fare(&stage) else { return Ok(Signal::SeeStaff) };
        let Some(left) = balance.checked_sub(fare) else { return Ok(Signal::SeeStaff) };
        let records = [
            CompositeRecord::by_identifier(STAGES_FILE, METRO, self.stamp(stage, fare)),
            CompositeRecord::by_identifier(TRIPS_FILE, 0, self.trip(fare, left)),
        ];
        Ok(match self.terminal().composite_purchase(card, fare, &records) {
            Outcome::Approved(_) => Signal::Open,
            Outcome::Failed(_) | Outcome::Unknown(_) => Signal::TapAgain,
            Outcome::Declined(_) | Outcome::Alarm(_) => Signal::SeeStaff,
        })
    }

    /// `None` for a card that is on the wrong side of the gate.
    fn fare(&self, stage: &[u8; 128]) -> Option<Amount> {
        let is_inside = stage[STATE] == INSIDE;
        match (is_inside, self.direction.state) {
            (false, INSIDE) => Some(Amount::ZERO),
            (true, OUTSIDE) => {
                let from_entry = FARES.get(usize::from(stage[ENTRY.station]))?;
                Some(Amount::from_fen(from_entry[usize::from(self.station)]))
            }
            _ => None,
        }
    }

    /// The metro's record with this passage in it. A real gate also writes its city and its line.
    fn stamp(&self, mut stage: [u8; 128], fare: Amount) -> Vec<u8> {
        let direction = &self.direction;
        stage[STATE] = direction.state;
        stage[direction.station] = self.station;
        stage[direction.terminal.clone()].copy_from_slice(&self.psam.terminal().0);
        stage[direction.time.clone()].copy_from_slice(&pboc_io::now().0);
        stage[direction.amount.clone()].copy_from_slice(&fare.fen().to_be_bytes());
        stage.into()
    }

    fn trip(&self, fare: Amount, left: Amount) -> Vec<u8> {
        let mut trip = vec![0; 48];
        trip[0] = self.direction.trip_kind;
        trip[3..9].copy_from_slice(&self.psam.terminal().0);
        trip[9] = METRO;
        trip[13] = self.station;
        trip[17..21].copy_from_slice(&fare.fen().to_be_bytes());
        trip[21..25].copy_from_slice(&left.fen().to_be_bytes());
        trip[25..32].copy_from_slice(&pboc_io::now().0);
        trip
    }

    /// Taps with the card pulled away at this exchange, and again if asked. Gives the taps it took.
    fn pass_torn(&mut self, card: &mut Chip, exchange: u32) -> u32 {
        let first = self.tap(&mut Tearing::at(exchange, &mut *card));
        if first == Signal::Open {
            return 1;
        }
        assert_eq!([first, self.tap(card)], [Signal::TapAgain, Signal::Open]);
        2
    }
}

/// Whether a torn tap took place, and so lately that its holder still stands at the gate.
fn is_this_passage(torn: &Recovered) -> bool {
    let is_recent = torn.receipt.at >= pboc_io::now().plus_seconds(-RETRY_SECONDS);
    torn.settlement == Resolution::Done && is_recent
}

/// The metro's record, and the balance.
fn read(card: &mut dyn CardLink) -> Result<([u8; 128], Amount), pboc_terminal::Error> {
    let mut purse = Purse::open(card)?;
    let read = Instruction::ReadRecord(FileRef::Short(STAGES_FILE), RecordRef::Number(METRO));
    Ok((purse.channel().ask(&read.command())?, purse.balance(Account::Purse)?))
}

fn main() -> Result<()> {
    let mut host = Host::in_memory(Keys::default())?;
    let holder = Particulars::card("03104000000000000017".parse()?, pboc_io::now().date());
    let mut card = issue(&host, "t-union-full", &holder)?;
    let mut entry = Gate::new(&host, "000000000101", 0, ENTRY)?;
    let mut exits =
        [Gate::new(&host, "000000000202", 1, EXIT)?, Gate::new(&host, "000000000302", 2, EXIT)?];
    load(&mut host, entry.psam.terminal(), &mut card)?;

    let mut spent = 0;
    for exchange in 1.. {
        let exit = &mut exits[exchange as usize % 2];
        assert_eq!(exit.tap(&mut card), Signal::SeeStaff, "no exit without an entry");
        let taps_in = entry.pass_torn(&mut card, exchange);
        assert_eq!(entry.tap(&mut card), Signal::SeeStaff, "no second entry");
        let taps_out = exit.pass_torn(&mut card, exchange);

        spent += FARES[0][usize::from(exit.station)];
        let (_, balance) = read(&mut card)?;
        assert_eq!(balance.fen(), LOADED.fen() - spent, "each fare is taken once");
        println!(
            "pulled at exchange {exchange}: in at tap {taps_in}, out at tap {taps_out}, {balance} left"
        );
        if (taps_in, taps_out) == (1, 1) {
            break;
        }
    }

    for gate in exits.iter_mut().chain([&mut entry]) {
        let cleared = gate.terminal().with_issuer(&mut host).upload()?;
        assert!(cleared.iter().all(|(_, verdict)| *verdict == Verdict::Accepted), "{cleared:?}");
    }
    let audit = host.audit()?;
    assert!(audit.balanced && audit.open == 0, "{audit:?}");
    assert_eq!(audit.spent, Total::from_fen(spent.into()), "the issuer has cleared every fare");
    println!("cleared {}", audit.spent);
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
