//! `pboc iterm serve`: a virtual terminal on its wire.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use clap::Args;
use pboc_core::{CardLink, LinkError};
use pboc_io::{CcidServer, DeviceFile};
use pboc_iterm::ccid::Message;
use pboc_iterm::{Hardware, Interface, Key, Memory, Panel, Screen, Signal};
use pboc_terminal::Party;

use super::keyboard::{self, Act};
use crate::args::address;
use crate::context::{Context, lang, tr};
use crate::devices::{CardName, Slot};
use crate::report::{Failure, Report, Result, print_line, warn};

const POLL: Duration = Duration::from_millis(20);
/// How long a prompt waits for a key.
const KEY_TIME: Duration = Duration::from_secs(60);

#[derive(Args)]
#[command(group = clap::ArgGroup::new("wire").required(true))]
pub(crate) struct Serve {
    /// The device file that `iterm issue` made
    #[arg(long, value_name = "FILE")]
    pub(super) device: PathBuf,
    /// The card in the terminal
    #[arg(long, value_name = "CARD")]
    pub(super) card: Option<CardName>,
    /// Present the card in the field, and not in the slot
    #[arg(long)]
    pub(super) contactless: bool,
    /// Carry bare CCID messages over TCP
    #[arg(long, value_name = "ADDRESS", value_parser = address, group = "wire")]
    pub(super) listen: Option<SocketAddr>,
    /// Serve a pseudo-terminal, for libccid's serial driver
    #[arg(long, group = "wire")]
    pub(super) pty: bool,
    /// What the cardholder types at the prompts, in order; `cancel` presses the cancel key
    #[arg(long = "type", value_name = "50.00,123456")]
    pub(super) typed: Option<String>,
}

impl Serve {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let ready = |address: &str| {
            let _ = print_line(format!("listening on {address}"));
            if !context.json && std::io::IsTerminal::is_terminal(&std::io::stdin()) {
                let _ = print_line(keyboard::help());
            }
            Some(keyboard::listen())
        };
        self.serve(context, ready, &|| false).map(|()| Report::printed())
    }

    /// `ready` is given the address, and gives the console if there is to be one.
    pub(super) fn serve(
        &self,
        context: &Context,
        ready: impl FnOnce(&str) -> Option<Receiver<Act>>,
        is_done: &dyn Fn() -> bool,
    ) -> Result<()> {
        let script = script(self.typed.as_deref().unwrap_or_default())?;
        let (mut device, file) = DeviceFile::open(&self.device)?;
        // A wrong name is reported now, and not as a missing card later.
        self.card.as_ref().map(|card| Slot::open(context, card, Party::Card)).transpose()?;
        let mut wire = match self.listen {
            Some(address) => CcidServer::listen(address)?,
            None => pty()?,
        };
        let interface =
            Some(if self.contactless { Interface::Contactless } else { Interface::Contact });
        let console = ready(wire.address());
        let mut desk = Desk {
            context,
            file,
            card: self.card.as_ref(),
            slot: None,
            interface,
            script,
            console,
            has_quit: false,
        };
        while !desk.has_quit && !is_done() {
            wire.poll(POLL, &mut |message| {
                // Between hosts, other programs may use the card.
                desk.slot.take_if(|_| message.kind == Message::power_off(0).kind);
                device.answer(message, &mut desk)
            })?;
            if let Some(key) = desk.console_key(Duration::ZERO) {
                device.press(key, &mut desk);
            }
        }
        Ok(())
    }
}

#[cfg(unix)]
fn pty() -> Result<CcidServer> {
    Ok(CcidServer::pty()?)
}

#[cfg(not(unix))]
fn pty() -> Result<CcidServer> {
    Err(Failure::input(tr!("this system has no pseudo-terminals", "此系统没有伪终端")))
}

/// Each entry is followed by the confirm key. An error does not repeat it, since it may be a PIN.
fn script(typed: &str) -> Result<VecDeque<Key>> {
    let mut keys = VecDeque::new();
    for (number, entry) in
        (1..).zip(typed.split([',', '，']).map(str::trim).filter(|entry| !entry.is_empty()))
    {
        let pressed = match entry {
            "cancel" => Some(vec![Key::Cancel]),
            _ => entry.chars().map(Key::typed).chain([Some(Key::Confirm)]).collect(),
        };
        keys.extend(pressed.ok_or_else(|| {
            Failure::input(tr!(
                "--type: entry {number} must be digits, an amount or `cancel`",
                "--type：第 {number} 项应为数字、金额或 `cancel`"
            ))
        })?);
    }
    Ok(keys)
}

/// The terminal's surroundings.
struct Desk<'a> {
    context: &'a Context,
    file: DeviceFile,
    card: Option<&'a CardName>,
    slot: Option<Slot>,
    /// `None` while the card is away.
    interface: Option<Interface>,
    script: VecDeque<Key>,
    console: Option<Receiver<Act>>,
    has_quit: bool,
}

impl Desk<'_> {
    fn console_key(&mut self, patience: Duration) -> Option<Key> {
        while !self.has_quit {
            match self.console.as_ref()?.recv_timeout(patience).ok()? {
                Act::Press(key) => return Some(key),
                Act::Present(interface) => (self.interface, self.slot) = (interface, None),
                Act::Quit => self.has_quit = true,
            }
        }
        None
    }
}

impl Hardware for Desk<'_> {
    fn card(&mut self) -> Option<(&mut dyn CardLink, Interface)> {
        let interface = self.interface?;
        if self.slot.is_none() {
            self.slot = Slot::open(self.context, self.card?, Party::Card)
                .map_err(|failure| warn(failure.message))
                .ok();
        }
        Some((self.slot.as_mut()?, interface))
    }

    fn show(&mut self, panel: &Panel) {
        // A script's keys come at once, so only what it has typed in full is shown.
        let is_typing = matches!(&panel.screen, Screen::Amount { typed, .. } if !typed.is_empty())
            || matches!(panel.screen, Screen::Pin { digits: 1.., .. });
        if is_typing && self.script.front().is_some_and(|&key| key != Key::Confirm) {
            return;
        }
        let lines = panel.screen.lines(lang());
        let shown =
            lines.iter().filter(|line| !line.is_empty()).cloned().collect::<Vec<_>>().join(" | ");
        let signals = [(panel.led, tr!("LED", "指示灯")), (panel.buzzer, tr!("buzzer", "蜂鸣器"))];
        let signals: String = signals
            .into_iter()
            .filter_map(|(signal, name)| Some(format!("  ({name} {})", word(signal)?)))
            .collect();
        let json =
            serde_json::json!({ "display": lines, "led": panel.led, "buzzer": panel.buzzer });
        // A terminal whose display nobody reads works all the same.
        match (self.context.json, &self.console) {
            (false, _) => drop(print_line(format!("[ {shown} ]{signals}"))),
            (true, Some(_)) => drop(print_line(json)),
            (true, None) => {}
        }
    }

    fn key(&mut self) -> Option<Key> {
        self.script.pop_front().or_else(|| self.console_key(KEY_TIME))
    }

    fn save(&mut self, memory: &Memory) -> Result<(), LinkError> {
        self.file.save(memory).inspect_err(|error| warn(Failure::from(error.clone()).message))
    }
}

fn word(signal: Signal) -> Option<String> {
    match signal {
        Signal::Off => None,
        Signal::Once => Some(tr!("once", "一次")),
        Signal::On => Some(tr!("on", "开")),
        Signal::Pulsing => Some(tr!("pulsing", "间歇")),
    }
}
