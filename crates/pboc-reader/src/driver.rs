//! The terminal's end of the wire (Q/CUP 019, 7.2.2).

use alloc::{string::String, vec::Vec};
use core::{
    cell::{RefCell, RefMut},
    time::Duration,
};

use pboc_core::{Amount, Explain, Lang, LinkError, explained_error, say};

use crate::{
    Answer, Baud, Beep, Command, CommandError, Delay, DelayUnit, Identity, Leds, Message, Notice,
    Slot, Status, Version,
    frame::{self, Deframer, FrameError},
};

/// How long a reader has to answer, besides DelayTime and the bytes' own time on the line.
const TIMEOUT: Duration = Duration::from_millis(500);
/// How often the line is read for leftovers before a command, since noise may never stop.
const LEFTOVER_READS: usize = 64;

/// A serial line, and a clock to time it by.
pub trait Port {
    /// Sends all the bytes, or fails within a bounded time.
    fn write(&mut self, bytes: &[u8]) -> Result<(), LinkError>;

    /// Waits up to `timeout` for bytes, and returns how many came.
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, LinkError>;

    /// Changes the speed, once all that was written has left.
    fn set_baud(&mut self, baud: Baud) -> Result<(), LinkError>;

    fn baud(&self) -> Baud;

    /// The time since any fixed moment. It never goes back.
    fn now(&self) -> Duration;
}

impl<P: Port + ?Sized> Port for alloc::boxed::Box<P> {
    fn write(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        (**self).write(bytes)
    }

    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, LinkError> {
        (**self).read(buffer, timeout)
    }

    fn set_baud(&mut self, baud: Baud) -> Result<(), LinkError> {
        (**self).set_baud(baud)
    }

    fn baud(&self) -> Baud {
        (**self).baud()
    }

    fn now(&self) -> Duration {
        (**self).now()
    }
}

/// Drives a Q/CUP 019 reader. It never sends a command twice.
///
/// Its methods take `&self`, so that a card and a PSAM can share it: see
/// [`SlotLink`](crate::SlotLink).
pub struct Driver<P> {
    line: RefCell<Line<P>>,
}

struct Line<P> {
    port: P,
    delay_unit: DelayUnit,
    /// Whether a command went unanswered, so that its answer may yet come.
    answer_owed: bool,
    /// The reader's answer to the version command, once that has served as a marker.
    marker: Option<Answer>,
}

/// A contact card's or a PSAM's answer to power.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PoweredOn {
    /// 0 or 1, for T=0 or T=1.
    pub protocol: u8,
    pub atr: Vec<u8>,
}

impl<P: Port> Driver<P> {
    pub fn new(port: P) -> Self {
        let line = Line { port, delay_unit: DelayUnit::Seconds, answer_owed: false, marker: None };
        Self { line: RefCell::new(line) }
    }

    /// For a reader that does not count DelayTime in seconds.
    #[must_use]
    pub fn with_delay_unit(mut self, unit: DelayUnit) -> Self {
        self.line.get_mut().delay_unit = unit;
        self
    }

    /// The port. Let go of it before the next command, which otherwise fails.
    ///
    /// # Panics
    ///
    /// If the port is already held.
    pub fn port(&self) -> RefMut<'_, P> {
        RefMut::map(self.line.borrow_mut(), |line| &mut line.port)
    }

    /// Sends a command and returns the answer, whatever its status.
    pub fn send(&self, command: Command) -> Result<Answer, DriverError> {
        let mut line = self.line.try_borrow_mut().map_err(|_| DriverError::PortHeld)?;
        if line.answer_owed {
            line.catch_up()?;
        }
        let marker = line.marker.clone().filter(|_| command != Command::Version);
        let answer = line.ask(command, |answer| Some(answer) != marker.as_ref())?;
        if let (Command::SetBaud(baud), Status::OK) = (command, answer.status) {
            line.port.set_baud(baud)?;
        }
        Ok(answer)
    }

    /// Sends a command and returns the answer's data. Any status but 00 00 is an error.
    pub fn run(&self, command: Command) -> Result<Vec<u8>, DriverError> {
        match self.send(command)? {
            Answer { status: Status::OK, data } => Ok(data),
            Answer { status, .. } => Err(DriverError::Refused(status)),
        }
    }

    pub fn version(&self) -> Result<Version, DriverError> {
        Version::parse(&self.run(Command::Version)?).ok_or(DriverError::Malformed)
    }

    /// Powers a contact card or a PSAM.
    pub fn power_on(&self, slot: Slot, wait: Delay) -> Result<PoweredOn, DriverError> {
        let data = self.run(Command::PowerOn(wait, slot))?;
        let (protocol, atr) = data.split_first().ok_or(DriverError::Malformed)?;
        Ok(PoweredOn { protocol: *protocol, atr: atr.to_vec() })
    }

    /// Activates the contactless card, waiting so long for one.
    pub fn activate(&self, wait: Delay) -> Result<Identity, DriverError> {
        Identity::parse(&self.run(Command::Activate(wait))?).ok_or(DriverError::Malformed)
    }

    /// Gives the price for the display to show while it asks for a card (5.1.1.2).
    ///
    /// Table 23 has no flag for that, so this sends flag 00 with a balance of 0. Use it only with a
    /// reader that is known to take that for a price: others show a balance of 0.00.
    pub fn announce(&self, price: Amount) -> Result<(), DriverError> {
        let message = Message { notice: Notice::Balance, purchase: price, balance: Amount::ZERO };
        self.run_if_fitted(Command::Display(message))
    }

    /// Shows how a transaction ended, with the lights and tones of Table 2: green and two for
    /// success, both lights and three for failure. A balance enquiry makes no sound.
    pub fn conclude(&self, message: Message) -> Result<(), DriverError> {
        let red = !matches!(message.notice, Notice::Balance | Notice::Success);
        self.run_if_fitted(Command::SetLeds(Leds { green: true, red }))?;
        if message.notice != Notice::Balance {
            self.run_if_fitted(Command::Beep(Beep::short(if red { 3 } else { 2 })))?;
        }
        self.run_if_fitted(Command::Display(message))
    }

    /// The buzzer and the display are optional (4.2).
    fn run_if_fitted(&self, command: Command) -> Result<(), DriverError> {
        match self.run(command) {
            Ok(_) | Err(DriverError::Refused(Status::UNSUPPORTED)) => Ok(()),
            Err(error) => Err(error),
        }
    }
}

impl<P: Port> Line<P> {
    /// Frames carry no sequence number, so a late answer would pass for the next command's.
    /// The answer to the version command is unmistakable, and all that is owed comes before it.
    fn catch_up(&mut self) -> Result<(), DriverError> {
        let is_version = |answer: &Answer| Version::parse(&answer.data).is_some();
        self.marker = Some(self.ask(Command::Version, is_version)?);
        Ok(())
    }

    fn ask(
        &mut self,
        command: Command,
        wanted: impl Fn(&Answer) -> bool,
    ) -> Result<Answer, DriverError> {
        let frame = frame::encode(&command.to_bytes()?)?;
        for _ in 0..LEFTOVER_READS {
            if self.port.read(&mut [0; frame::MAX_LEN], Duration::ZERO)? == 0 {
                break;
            }
        }
        self.answer_owed = true;
        self.port.write(&frame)?;
        let allowance = TIMEOUT + self.port.baud().time_for(frame.len());
        let until = command.delay().end(self.port.now() + allowance, self.delay_unit);
        let answer = self.listen(until, wanted)?;
        self.answer_owed = false;
        Ok(answer)
    }

    fn listen(
        &mut self,
        until: Option<Duration>,
        wanted: impl Fn(&Answer) -> bool,
    ) -> Result<Answer, DriverError> {
        let (mut frames, mut buffer, mut heard) = (Deframer::default(), [0; frame::MAX_LEN], 0);
        loop {
            // A long answer at a low speed takes longer than the time-out itself.
            let line_time = self.port.baud().time_for(heard.min(frame::MAX_LEN));
            let left = until.map(|until| (until + line_time).saturating_sub(self.port.now()));
            let pause = frames.deadline().map(|at| at.saturating_sub(self.port.now()));
            let timeout = [left, pause].into_iter().flatten().fold(TIMEOUT, Duration::min);
            let count = self.port.read(&mut buffer, timeout)?;
            heard = heard.saturating_add(count);
            frames.push(&buffer[..count.min(buffer.len())], self.port.now());
            let over = left == Some(Duration::ZERO);
            if over {
                frames.end();
            }
            let mut units = core::iter::from_fn(|| frames.pop(self.port.now()));
            match units.find_map(|unit| Answer::parse(&unit).filter(&wanted)) {
                Some(answer) => return Ok(answer),
                None if over && heard == 0 => return Err(DriverError::Silent),
                None if over => return Err(DriverError::Garbled),
                None => {}
            }
        }
    }
}

/// Why a command to a reader failed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DriverError {
    /// The command cannot be encoded, and was not sent.
    Command(CommandError),
    /// The command does not fit a frame, and was not sent.
    Frame(FrameError),
    /// The caller still holds [`Driver::port`].
    PortHeld,
    Port(LinkError),
    /// Nothing came back in time.
    Silent,
    /// Bytes came back, but no good frame.
    Garbled,
    /// The answer's data is not what chapter 8 describes.
    Malformed,
    Refused(Status),
}

impl From<CommandError> for DriverError {
    fn from(error: CommandError) -> Self {
        Self::Command(error)
    }
}

impl From<FrameError> for DriverError {
    fn from(error: FrameError) -> Self {
        Self::Frame(error)
    }
}

impl From<LinkError> for DriverError {
    fn from(error: LinkError) -> Self {
        Self::Port(error)
    }
}

impl Explain for DriverError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Command(error) => error.explain(lang),
            Self::Frame(error) => error.explain(lang),
            Self::Port(error) => error.explain(lang),
            Self::PortHeld => say!(lang, "the driver's port is in use", "驱动的端口正被占用"),
            Self::Silent => say!(
                lang,
                "the reader did not answer in time: check its power, cable and baud rate",
                "读写器未按时应答，请检查电源、连线和波特率"
            ),
            Self::Garbled => say!(
                lang,
                "the reader's answer was damaged: check the cable and the baud rate",
                "读写器的应答已损坏，请检查连线和波特率"
            ),
            Self::Malformed => {
                say!(lang, "the reader's answer breaks Q/CUP 019", "读写器的应答不符合 Q/CUP 019")
            }
            Self::Refused(status) => {
                say!(lang, "the reader says: {}", "读写器应答：{}", status.explain(lang))
            }
        }
    }
}

explained_error!(DriverError);
