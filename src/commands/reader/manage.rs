//! Single commands to a Q/CUP 019 reader.

use clap::{Args, Subcommand, ValueEnum};
use pboc_core::{Amount, Explain, Hex, text};
use pboc_reader::{
    Baud, Beep, Command as Request, Delay, Driver, DriverError, Features, Leds, Message, Notice,
    Slot, Status,
};
use serde_json::json;

use crate::args::typed;
use crate::context::{Context, lang, tr};
use crate::devices::{PortName, parse_baud, parse_slot};
use crate::report::{Exit, Failure, Report, Result};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Show the reader's version and parts
    Version(On<Nothing>),
    /// Reset the reader, except for its baud rate
    Reset(On<Nothing>),
    /// Set the baud rate; then name the port as PORT@RATE
    Baud(On<Rate>),
    /// Sound the buzzer
    Beep(On<Tones>),
    /// Turn the named lights on, and the others off
    Leds(On<Lights>),
    /// Put a result on the display
    Display(On<Shown>),
    /// Tell whether a contact card or a PSAM is there and has power
    State(On<InSlot>),
    /// Power a contact card or a PSAM, and show its ATR
    PowerOn(On<InSlotAfter>),
    /// Cut the power of a contact card or a PSAM
    PowerOff(On<InSlot>),
    /// Activate the card in the field, and show its type, UID and ATS or ATQB
    Activate(On<After>),
    /// Halt the card in the field; with --delay, wait for it to leave
    Halt(On<After>),
}

/// A command's own arguments, and the reader that it is for.
#[derive(Args)]
pub(crate) struct On<T: Args> {
    /// The reader's serial port
    #[arg(long, value_name = "PORT[@BAUD]")]
    port: PortName,
    #[command(flatten)]
    own: T,
}

#[derive(Args)]
pub(crate) struct Nothing;

#[derive(Args)]
pub(crate) struct Rate {
    /// 9600, 19200, 38400, 57600 or 115200
    #[arg(value_parser = parse_baud)]
    rate: Baud,
}

#[derive(Args)]
pub(crate) struct Tones {
    /// How many tones
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..))]
    times: u8,
    /// The length of each tone
    #[arg(long, value_name = "N", default_value_t = 100)]
    millis: u16,
}

#[derive(Args)]
pub(crate) struct Lights {
    /// Power and progress
    #[arg(long)]
    green: bool,
    /// Fault
    #[arg(long)]
    red: bool,
}

#[derive(Args)]
pub(crate) struct Shown {
    /// What to show
    notice: NoticeName,
    /// The price, in yuan
    #[arg(long, value_name = "AMOUNT", default_value = "0", value_parser = typed::<Amount>)]
    purchase: Amount,
    /// The card's balance, in yuan
    #[arg(long, value_name = "AMOUNT", default_value = "0", value_parser = typed::<Amount>)]
    balance: Amount,
}

#[derive(Clone, Copy, ValueEnum)]
enum NoticeName {
    Balance,
    Success,
    Failure,
    Insufficient,
    Abnormal,
}

#[derive(Args)]
pub(crate) struct InSlot {
    /// 00 to 0F for a contact card, 10 to 1F for a PSAM
    #[arg(value_parser = parse_slot)]
    slot: Slot,
}

#[derive(Args)]
pub(crate) struct After {
    /// DelayTime: the seconds that the reader waits; 65535 is for ever
    #[arg(long, value_name = "N", default_value_t = 0)]
    delay: u16,
}

#[derive(Args)]
pub(crate) struct InSlotAfter {
    #[command(flatten)]
    place: InSlot,
    #[command(flatten)]
    after: After,
}

type Reply = Result<Report, DriverError>;

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Version(on) => on.ask(context, |driver, _| version(driver)),
            Self::Reset(on) => on.tell(context, |_| Request::SoftReset),
            Self::Baud(on) => on.tell(context, |own| Request::SetBaud(own.rate)),
            Self::Beep(on) => {
                on.tell(context, |Tones { times, millis }| Request::Beep(Beep { millis, times }))
            }
            Self::Leds(on) => {
                on.tell(context, |Lights { green, red }| Request::SetLeds(Leds { green, red }))
            }
            Self::Display(on) => on.tell(context, |own| Request::Display(own.message())),
            Self::State(on) => on.ask(context, state),
            Self::PowerOn(on) => on.ask(context, power_on),
            Self::PowerOff(on) => on.tell(context, |own| Request::PowerOff(own.slot)),
            Self::Activate(on) => on.ask(context, activate),
            Self::Halt(on) => on.tell(context, |own| Request::Halt(Delay(own.delay))),
        }
    }
}

impl<T: Args> On<T> {
    fn ask(
        self,
        context: &Context,
        ask: impl Fn(&Driver<Box<dyn pboc_reader::Port>>, T) -> Reply,
    ) -> Result<Report> {
        match ask(&*context.readers.serial(&self.port)?, self.own) {
            Ok(report) => Ok(report),
            Err(error @ DriverError::Refused(status)) => {
                Ok(Report::new(status_json(status), "")
                    .failing(Failure::of(Exit::Declined, &error)))
            }
            Err(error @ DriverError::Command(_)) => Err(Failure::of(Exit::BadInput, &error)),
            Err(error) => Err(Failure::of(Exit::Fault, &error)),
        }
    }

    /// For a command whose whole answer is its status.
    fn tell(self, context: &Context, request: impl Fn(T) -> Request<'static>) -> Result<Report> {
        self.ask(context, |driver, own| driver.run(request(own)).map(|_| plain(Status::OK)))
    }
}

impl Shown {
    fn message(self) -> Message {
        let notice = match self.notice {
            NoticeName::Balance => Notice::Balance,
            NoticeName::Success => Notice::Success,
            NoticeName::Failure => Notice::Failure,
            NoticeName::Insufficient => Notice::InsufficientFunds,
            NoticeName::Abnormal => Notice::Abnormal,
        };
        Message { notice, purchase: self.purchase, balance: self.balance }
    }
}

fn status_json(status: Status) -> serde_json::Value {
    json!({ "status": format!("{:04X}", status.0) })
}

fn plain(status: Status) -> Report {
    Report::new(status_json(status), status.explain(lang()))
}

fn version(driver: &Driver<Box<dyn pboc_reader::Port>>) -> Reply {
    const PARTS: [(Features, &str, &str); 6] = [
        (Features::CONTACT, "contact", "接触式"),
        (Features::CONTACTLESS, "contactless", "非接触式"),
        (Features::SAM, "sam", "PSAM"),
        (Features::LEDS, "leds", "指示灯"),
        (Features::BUZZER, "buzzer", "蜂鸣器"),
        (Features::DISPLAY, "display", "显示屏"),
    ];
    let version = driver.version()?;
    let fitted = || PARTS.iter().filter(|part| version.features.has(part.0));
    let parts = Vec::from_iter(fitted().map(|part| lang().pick(part.1, part.2))).join(", ");
    let [standard, acquirer] =
        [&version.standard[..], &version.acquirer].map(|it| Hex(it).to_string());
    let maker = text::from_gbk(&version.maker);
    let text = tr!(
        "Standard  {standard}\nParts     {parts}\nAcquirer  {acquirer}\nMaker     {maker}",
        "规范版本  {standard}\n部件      {parts}\n受理方    {acquirer}\n厂家      {maker}"
    );
    let parts = Vec::from_iter(fitted().map(|part| part.1));
    let json =
        json!({ "standard": standard, "parts": parts, "acquirer": acquirer, "maker": maker });
    Ok(Report::new(json, text))
}

/// This command has no 00 00: its answers are the states themselves (Table 26).
fn state(driver: &Driver<Box<dyn pboc_reader::Port>>, InSlot { slot }: InSlot) -> Reply {
    match driver.send(Request::CardState(slot))?.status {
        status @ Status(0x1002..=0x1004 | 0x2003..=0x2004) => Ok(plain(status)),
        status => Err(DriverError::Refused(status)),
    }
}

fn power_on(
    driver: &Driver<Box<dyn pboc_reader::Port>>,
    InSlotAfter { place, after }: InSlotAfter,
) -> Reply {
    let pboc_reader::PoweredOn { protocol, atr, .. } =
        driver.power_on(place.slot, Delay(after.delay))?;
    let (protocol, atr) = (format!("T={protocol}"), Hex(&atr).to_string());
    Ok(Report::new(json!({ "protocol": protocol, "atr": atr }), format!("{protocol}, ATR {atr}")))
}

fn activate(driver: &Driver<Box<dyn pboc_reader::Port>>, After { delay }: After) -> Reply {
    let card = driver.activate(Delay(delay))?;
    let kind = format!("{:?}", card.card_type);
    let (uid, atr) = (Hex(&card.uid).to_string(), Hex(&card.atr).to_string());
    let text = format!("Type {kind}, UID {uid}, ATR {atr}");
    Ok(Report::new(json!({ "type": kind, "uid": uid, "atr": atr }), text))
}
