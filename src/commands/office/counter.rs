//! A card at the desk's counter, with the terminal that serves it.

use clap::Args;
use pboc_core::CardLink;
use pboc_crypto::Pin;
use pboc_host::office::Pocket;
use pboc_proto::Serial;
use pboc_proto::issuer::OnlineRequest;
use pboc_terminal::journal::Item;
use pboc_terminal::{Error, Party, Recovered, Tearing, Terminal};

use crate::args::PinArg;
use crate::context::Context;
use crate::devices::{CardName, Slot};
use crate::issuer::Office;
use crate::report::Result;
use crate::station::{Needs, StationArgs};

#[derive(Args)]
pub(crate) struct CounterArgs {
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT, or tcp:HOST:PORT
    #[arg(long)]
    card: CardName,
    #[command(flatten)]
    pin: PinArg,
    /// Take the card away at the Nth exchange with it, after it has acted and before it answers
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    tear_at: Option<u32>,
    #[command(flatten)]
    station: StationArgs,
}

pub(super) struct Counter<'a, 'b> {
    pub(super) terminal: Terminal<'a, 'static>,
    pub(super) card: &'b mut dyn CardLink,
    pin_arg: &'b PinArg,
    /// As it was given, or typed when the card first wanted it.
    pin: Option<Pin>,
}

impl CounterArgs {
    pub(super) fn serve<T>(
        &self,
        context: &Context,
        work: impl FnOnce(&mut Counter<'_, '_>) -> Result<T>,
    ) -> Result<T> {
        let pin = self.pin.given()?;
        let mut station = self.station.open(context, Needs::Issuer)?;
        let mut slot = Slot::open(context, &self.card, Party::Card)?;
        let card = &mut Tearing::at(self.tear_at.unwrap_or(u32::MAX), &mut slot);
        work(&mut Counter { terminal: station.terminal(), card, pin_arg: &self.pin, pin })
    }

    pub(super) fn office(&self, context: &Context) -> Result<Office> {
        self.station.host.office(context)
    }
}

impl<'a, 'b> Counter<'a, 'b> {
    /// For a card that another command has served.
    pub(super) fn over(
        terminal: Terminal<'a, 'static>,
        card: &'b mut dyn CardLink,
        pin_arg: &'b PinArg,
    ) -> Result<Self> {
        Ok(Self { terminal, card, pin_arg, pin: pin_arg.given()? })
    }

    /// Runs a step with the card, and once more with a typed PIN if `wants_pin` says so.
    pub(super) fn with_pin<T>(
        &mut self,
        wants_pin: impl Fn(&T) -> bool,
        step: impl Fn(&mut Terminal<'_, '_>, &mut dyn CardLink, Option<&Pin>) -> T,
    ) -> Result<T> {
        let first = step(&mut self.terminal, self.card, self.pin.as_ref());
        if !wants_pin(&first) || self.pin.is_some() {
            return Ok(first);
        }
        self.pin = Some(self.pin_arg.required()?);
        Ok(step(&mut self.terminal, self.card, self.pin.as_ref()))
    }

    /// Brings the ledger up to date with this terminal and this card, and gives the card's number.
    pub(super) fn catch_up(&mut self) -> Result<Serial> {
        let serial = self.terminal.identify(self.card)?.serial();
        let is_its = |item: &Item| item.card().serial.factor() == serial.factor();
        if self.terminal.journal().pending().iter().any(is_its) {
            self.with_pin(wants_pin, |terminal, card, pin| terminal.recover(card, pin))??;
        }
        self.terminal.upload()?;
        Ok(serial)
    }

    /// The outer error is that of a PIN which could not be had.
    pub(super) fn state_balance(&mut self, pocket: Pocket) -> Result<Result<OnlineRequest, Error>> {
        self.with_pin(wants_pin, |terminal, card, pin| {
            terminal.state_balance(card, pocket.account, pocket.wallet, pin)
        })
    }

    pub(super) fn settled(&mut self) -> Vec<Recovered> {
        self.terminal.take_recovered()
    }
}

fn wants_pin<T>(result: &Result<T, Error>) -> bool {
    matches!(result, Err(Error::Declined(pboc_terminal::Decline::PinNeeded)))
}
