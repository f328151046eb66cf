//! From a `CARD` argument to a link.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::PathBuf;
use std::rc::Rc;
use std::str::FromStr;
use std::time::{Duration, Instant};

use pboc_core::{Amount, CardLink, LinkError};
use pboc_io::{CcidLink, ImageCard, Pcsc, PcscError, SerialPort, TcpCard};
use pboc_reader::{self as reader, Baud, Command, Delay, Driver, Message, Notice, SlotLink};
use pboc_terminal::{Decline, Outcome, Party};

use crate::context::{Context, tr};
use crate::report::{Result, warn};
use crate::trace;

/// How often `--wait` looks for a card.
const POLL: Duration = Duration::from_millis(50);

/// Where a card is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum CardName {
    Image(PathBuf),
    /// Part of a reader's name, or nothing for any reader.
    Pcsc(String),
    Serial(PortName, reader::Slot),
    /// A trace, played back.
    Replay(PathBuf),
    /// An internet terminal over TCP.
    Ccid(std::net::SocketAddr),
    /// A card over TCP.
    Tcp(std::net::SocketAddr),
}

impl FromStr for CardName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Ok(match text.split_once(':') {
            Some(("pcsc", name)) => Self::Pcsc(name.into()),
            Some(("ccid", place)) => Self::Ccid(crate::args::address(place)?),
            Some(("tcp", place)) => Self::Tcp(crate::args::address(place)?),
            Some(("replay", path)) => Self::Replay(path.into()),
            Some(("serial", place)) => match place.rsplit_once('#') {
                Some((port, slot)) => Self::Serial(port.parse()?, parse_slot(slot)?),
                None => Self::Serial(place.parse()?, reader::Slot::CONTACTLESS),
            },
            _ => Self::Image(text.into()),
        })
    }
}

/// `PORT` or `PORT@BAUD`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PortName {
    pub(crate) name: String,
    pub(crate) baud: Baud,
}

impl FromStr for PortName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.strip_prefix("serial:").unwrap_or(text);
        let (name, baud) = match text.rsplit_once('@') {
            Some((name, baud)) => (name, parse_baud(baud)?),
            None => (text, Baud::default()),
        };
        if name.is_empty() {
            return Err(tr!(
                "name a serial port, such as /dev/ttyUSB0 or COM3",
                "请指定串口，如 /dev/ttyUSB0 或 COM3"
            ));
        }
        Ok(Self { name: name.into(), baud })
    }
}

pub(crate) fn parse_baud(text: &str) -> Result<Baud, String> {
    Baud::ALL.into_iter().find(|baud| text.parse() == Ok(baud.bits_per_second())).ok_or_else(|| {
        tr!(
            "the baud rate is 9600, 19200, 38400, 57600 or 115200",
            "波特率应为 9600、19200、38400、57600 或 115200"
        )
    })
}

pub(crate) fn parse_slot(text: &str) -> Result<reader::Slot, String> {
    let digits = text.strip_prefix("0x").unwrap_or(text);
    u8::from_str_radix(digits, 16).ok().and_then(reader::Slot::new).ok_or_else(|| {
        tr!(
            "a slot is 00 to 0F for a contact card, 10 to 1F for a PSAM, or FF for the field",
            "卡座号应为 00 至 0F（接触卡）、10 至 1F（PSAM）或 FF（非接触卡）"
        )
    })
}

type SharedDriver = Rc<Driver<Box<dyn reader::Port>>>;

/// The readers that this run has opened, since a card and a PSAM may share one.
#[derive(Default)]
pub(crate) struct Readers {
    pcsc: RefCell<Option<Pcsc>>,
    serial: RefCell<HashMap<PathBuf, SharedDriver>>,
}

impl Readers {
    pub(crate) fn pcsc(&self) -> Result<Pcsc, PcscError> {
        let pcsc = self.pcsc.take().map_or_else(Pcsc::open, Ok)?;
        self.pcsc.replace(Some(pcsc.clone()));
        Ok(pcsc)
    }

    /// Makes `serial:NAME` mean this port.
    pub(crate) fn attach(&self, name: &str, port: impl reader::Port + 'static) {
        self.serial.borrow_mut().insert(name.into(), Rc::new(Driver::new(Box::new(port))));
    }

    pub(crate) fn serial(&self, PortName { name, baud }: &PortName) -> Result<SharedDriver> {
        // One port can have several names, as under /dev/serial/by-id.
        let device = if cfg!(unix) { std::fs::canonicalize(name).ok() } else { None };
        let (device, mut open) = (device.unwrap_or_else(|| name.into()), self.serial.borrow_mut());
        if let Some(driver) = open.get(&device).or(open.get(std::path::Path::new(name))) {
            return Ok(Rc::clone(driver));
        }
        let driver: SharedDriver = Rc::new(Driver::new(Box::new(SerialPort::open(name, *baud)?)));
        open.insert(device, Rc::clone(&driver));
        Ok(driver)
    }
}

/// An open card, with the reader around it if it has one.
///
/// The reader's lights and display only tell of a transaction, so their faults never change it.
pub(crate) struct Slot {
    link: Box<dyn CardLink>,
    reader: Option<(SharedDriver, reader::Slot)>,
    /// How long the next reset waits for a card.
    wait: Duration,
    amount: Amount,
}

impl Slot {
    pub(crate) fn open(context: &Context, name: &CardName, party: Party) -> Result<Self> {
        let mut slot = match name {
            CardName::Image(path) => Self::over(context, ImageCard::open(path)?, party),
            CardName::Ccid(address) => Self::over(context, CcidLink::connect(*address)?, party),
            // Under --wait, a server that has yet to start is a card that has yet to come.
            CardName::Tcp(address) if party == Party::Card && !context.wait.is_zero() => {
                Self::over(context, TcpCard::expected_at(*address), party)
            }
            CardName::Tcp(address) => Self::over(context, TcpCard::connect(*address)?, party),
            CardName::Replay(path) => Self::over(context, trace::replay(path, party)?, party),
            CardName::Pcsc(name) => {
                let card = context.readers.pcsc().and_then(|pcsc| match party {
                    Party::Card => pcsc.card(name),
                    Party::Psam => pcsc.sam(name),
                });
                Self::over(context, card.map_err(LinkError::from)?, party)
            }
            CardName::Serial(port, number) => {
                let driver = context.readers.serial(port)?;
                let mut slot = Self::over(context, SlotLink::new(driver.clone(), *number), party);
                slot.reader = Some((driver, *number));
                slot
            }
        };
        if party == Party::Card {
            slot.wait = context.wait;
        }
        Ok(slot)
    }

    /// Any link, under `--trace`.
    pub(crate) fn over(context: &Context, link: impl CardLink + 'static, party: Party) -> Self {
        let link: Box<dyn CardLink> = match (&context.trace, &context.probe) {
            (Some(trace), _) => Box::new(trace.wrap(link, party)),
            (_, Some(probe)) => probe.link(Box::new(link), party),
            _ => Box::new(link),
        };
        Self { link, reader: None, wait: Duration::ZERO, amount: Amount::ZERO }
    }

    /// Makes the next reset wait this long for a card.
    pub(crate) fn wait_for(&mut self, wait: Duration) {
        self.wait = wait;
    }

    /// Sets the purchase amount that goes to the display with the outcome.
    pub(crate) fn set_price(&mut self, amount: Amount) {
        self.amount = amount;
    }

    /// Shows the price before a purchase, which only some readers can (Q/CUP 019, Table 23).
    pub(crate) fn announce(&mut self) {
        // Flag 00 with no amount is a balance of 0.00 on any reader.
        if let Some((driver, _)) = &self.reader
            && self.amount > Amount::ZERO
        {
            let _ = driver.announce(self.amount);
        }
    }

    /// Shows the outcome on the reader, after a transaction.
    pub(crate) fn conclude(&mut self, outcome: &Outcome, short_balance: Option<Amount>) {
        match (outcome, short_balance) {
            (Outcome::Approved(receipt), _) => self.show(Notice::Success, receipt.balance),
            // A reader may show the balance with this notice, and no value means "unknown".
            (Outcome::Declined(Decline::InsufficientFunds), Some(balance)) => {
                self.show(Notice::InsufficientFunds, balance);
            }
            (Outcome::Unknown(_), _) => self.show(Notice::Abnormal, Amount::ZERO),
            _ => self.show(Notice::Failure, Amount::ZERO),
        }
    }

    pub(crate) fn show_balance(&mut self, balance: Amount) {
        self.show(Notice::Balance, balance);
    }

    fn show(&self, notice: Notice, balance: Amount) {
        if let Some((driver, _)) = &self.reader {
            let _ = driver.conclude(Message { notice, purchase: self.amount, balance });
        }
    }
}

/// Whether presenting the card again may help. A mute card is often one at the edge of the field.
pub(crate) fn is_absence(error: &LinkError) -> bool {
    matches!(error, LinkError::NoCard | LinkError::SeveralCards | LinkError::NoAnswer)
}

impl CardLink for Slot {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        let (started, wait, mut asked) = (Instant::now(), std::mem::take(&mut self.wait), false);
        loop {
            match self.link.reset() {
                Err(error) if is_absence(&error) && started.elapsed() < wait => {}
                outcome => return outcome,
            }
            if !std::mem::replace(&mut asked, true) {
                warn(tr!("present one card", "请放一张卡"));
            }
            std::thread::sleep(POLL);
        }
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        self.link.transmit(command)
    }
}

impl Drop for Slot {
    /// Ends the card's session, so that the next program does not inherit a verified PIN.
    fn drop(&mut self) {
        let _ = match &self.reader {
            Some((driver, reader::Slot::CONTACTLESS)) => driver.send(Command::Halt(Delay::NONE)),
            Some((driver, slot)) => driver.send(Command::PowerOff(*slot)),
            None => return,
        };
    }
}

/// A link for one presentation of a card, which is reset once however many applications are tried.
pub(crate) struct OneReset<'a> {
    link: &'a mut dyn CardLink,
    atr: Option<Vec<u8>>,
    /// A recorded trace may have a reset before each application.
    passes_every_reset: bool,
}

impl<'a> OneReset<'a> {
    pub(crate) fn new(name: &CardName, link: &'a mut dyn CardLink) -> Self {
        Self { link, atr: None, passes_every_reset: matches!(name, CardName::Replay(_)) }
    }
}

impl CardLink for OneReset<'_> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        if let Some(atr) = &self.atr {
            return Ok(atr.clone());
        }
        let atr = self.link.reset()?;
        if !self.passes_every_reset {
            self.atr = Some(atr.clone());
        }
        Ok(atr)
    }

    /// After a failure nobody knows the card's state, so the next reset is a real one.
    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        self.link.transmit(command).inspect_err(|_| self.atr = None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_card_s_name_gives_its_place() {
        let serial = |name: &str, baud, slot| {
            Ok(CardName::Serial(PortName { name: name.into(), baud }, slot))
        };
        assert_eq!("serial:COM3".parse(), serial("COM3", Baud::B57600, reader::Slot::CONTACTLESS));
        assert_eq!("serial:/a:b@9600#10".parse(), serial("/a:b", Baud::B9600, reader::Slot::SAM));
        assert_eq!("pcsc:".parse(), Ok(CardName::Pcsc(String::new())));
        assert_eq!(r"C:\a.card".parse(), Ok(CardName::Image(r"C:\a.card".into())));
        for wrong in ["serial:", "serial:#10", "serial:COM3#20", "serial:COM3#", "serial:COM3@300"]
        {
            assert!(wrong.parse::<CardName>().is_err(), "{wrong}");
        }
    }
}
