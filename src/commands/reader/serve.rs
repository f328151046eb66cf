//! `pboc reader serve`: joins a reader to its line, its console and its watcher.

use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, Args, ValueEnum};
use pboc_io::SerialPort;
use pboc_reader::{Baud, Config, DelayUnit, Features, Port, Slot, frame};

use super::console::{self, Order, TearKind};
use super::rig::Rig;
use super::watch::Watcher;
use crate::args::seconds;
use crate::context::Context;
use crate::report::{Report, Result, print_line};

/// The longest that an order on the console waits while the line is quiet.
const TICK: Duration = Duration::from_millis(10);

#[derive(Args)]
#[command(group = ArgGroup::new("line").required(true), after_help = console::ORDERS)]
pub(crate) struct Serve {
    /// Serve on a new pseudo-terminal, whose path is the first line of output
    #[arg(long, group = "line")]
    pty: bool,
    /// Serve on this serial port
    #[arg(long, group = "line")]
    port: Option<String>,
    /// A card image to put in the field; repeat it for several cards
    #[arg(long, value_name = "FILE")]
    card: Vec<PathBuf>,
    /// A card image to put in contact slot 00
    #[arg(long, value_name = "FILE")]
    contact: Option<PathBuf>,
    /// A PSAM image to put in slot 10; repeat it for slots 11 to 1F
    #[arg(long, value_name = "FILE")]
    sam: Vec<PathBuf>,
    /// Take the user's card away at the Nth APDU to it
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    tear_at: Option<u32>,
    /// How --tear-at spoils that exchange
    #[arg(long, value_name = "KIND", default_value = "after", requires = "tear_at")]
    tear_kind: TearKind,
    /// Bring a torn card back by itself after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    return_after: Option<Duration>,
    /// Leave these parts out of the reader
    #[arg(long, value_name = "PARTS", value_delimiter = ',')]
    without: Vec<Part>,
    /// Count DelayTime in milliseconds, as some readers do
    #[arg(long)]
    delay_in_ms: bool,
    /// Let an APDU for the field activate a card if none is active
    #[arg(long)]
    activate_on_apdu: bool,
    /// Fail the self-test and every activation
    #[arg(long)]
    broken_antenna: bool,
    /// Show the balance for display flag 00 also when a purchase amount comes with it
    #[arg(long)]
    no_price: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    Contact,
    Contactless,
    Sam,
    Buzzer,
    Display,
}

impl Serve {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let mut rig = Rig::new(context, self.config(), self.return_after);
        self.card.iter().try_for_each(|path| rig.put(Slot::CONTACTLESS, path))?;
        self.contact.iter().try_for_each(|path| rig.put(Slot::CONTACT, path))?;
        self.sam.iter().try_for_each(|path| rig.put_sam(path))?;
        rig.tear(self.tear_at.unwrap_or(0), self.tear_kind);

        let (mut port, name): (Box<dyn Port>, _) = match self.port {
            Some(name) => (Box::new(SerialPort::open(&name, Baud::default())?), name),
            None => pseudo_terminal()?,
        };
        rig.obey(Order::On, port.now())?;
        print_line(format_args!("listening on {name}"))?;
        serve(&mut rig, &mut *port, &mut Watcher::start(context.json))?;
        Ok(Report::printed())
    }

    fn config(&self) -> Config {
        let mut config = Config::default();
        for part in &self.without {
            config.features = config.features.without(match part {
                Part::Contact => Features::CONTACT,
                Part::Contactless => Features::CONTACTLESS,
                Part::Sam => Features::SAM,
                Part::Buzzer => Features::BUZZER,
                Part::Display => Features::DISPLAY,
            });
        }
        if self.delay_in_ms {
            config.delay_unit = DelayUnit::Milliseconds;
        }
        config.activate_on_apdu = self.activate_on_apdu;
        config.broken_antenna = self.broken_antenna;
        config.no_price = self.no_price;
        config
    }
}

#[cfg(unix)]
fn pseudo_terminal() -> Result<(Box<dyn Port>, String)> {
    let pty = pboc_io::Pty::open()?;
    let path = pty.path().into();
    Ok((Box::new(pty), path))
}

#[cfg(not(unix))]
fn pseudo_terminal() -> Result<(Box<dyn Port>, String)> {
    Err(crate::report::Failure::input(crate::context::tr!(
        "this system has no pseudo-terminals: give --port one end of a virtual port pair",
        "本系统没有伪终端，请用 --port 指定虚拟串口对的一端"
    )))
}

/// Serves until `quit`, or until the line breaks.
fn serve(rig: &mut Rig, port: &mut dyn Port, watcher: &mut Watcher) -> Result<()> {
    let (orders, mut buffer) = (console::listen(), [0; frame::MAX_LEN]);
    loop {
        answer(rig, port, watcher)?;
        let due = rig.reader.deadline().map_or(TICK, |at| at.saturating_sub(port.now()));
        let count = port.read(&mut buffer, due.min(TICK))?;
        rig.reader.receive(&buffer[..count], port.now());
        if let Ok(order) = orders.try_recv() {
            let (quits, shows) =
                (matches!(order, Ok(Order::Quit)), matches!(order, Ok(Order::Status)));
            let result = order.and_then(|order| rig.obey(order, port.now()));
            watcher.panel(rig.reader.panel(), shows);
            watcher.reply(result);
            if quits {
                return Ok(());
            }
        }
    }
}

/// Sends every answer that is due.
fn answer(rig: &mut Rig, port: &mut dyn Port, watcher: &mut Watcher) -> Result<()> {
    loop {
        if port.baud() != rig.reader.baud() {
            port.set_baud(rig.reader.baud())?;
        }
        let frame = rig.reader.poll(|| port.now());
        // A torn card's image is free, or back in place, before the terminal hears of the tear.
        rig.tend_torn_cards(port.now()).into_iter().for_each(|event| watcher.event(&event));
        watcher.panel(rig.reader.panel(), false);
        match frame {
            Some(frame) => port.write(&frame)?,
            None => return Ok(()),
        }
    }
}
