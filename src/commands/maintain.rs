//! `pboc pin`, `pboc block` and `pboc unblock`.

use clap::{ArgGroup, Args, Subcommand, ValueEnum};
use pboc_core::wire::Wire;
use pboc_core::{CardLink, Date, Status};
use pboc_crypto::Cipher;
use pboc_proto::issuer::{Issuer, KeySource, Maintenance, Master, PurseKey};
use pboc_proto::secure::Mode;
use pboc_proto::{KeyVersion, TerminalId, base, psam};
use pboc_terminal::ecard::Ecard;
use pboc_terminal::personalise::Particulars;
use pboc_terminal::purse::Purse;
use pboc_terminal::{Channel, Decline, Error, Party};
use serde_json::json;

use crate::args::{NewPin, PinArg, typed};
use crate::context::{Context, tr};
use crate::devices::{CardName, Slot};
use crate::issuer::{HostArgs, open_host};
use crate::report::{Exit, Failure, Report, Result};

#[derive(Subcommand)]
pub(crate) enum PinCommand {
    /// Check the PIN. A wrong one costs a try
    Verify {
        /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT, or tcp:HOST:PORT
        #[arg(long)]
        card: CardName,
        #[command(flatten)]
        pin: PinArg,
    },
    /// Change the PIN, knowing the old one
    Change {
        /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT, or tcp:HOST:PORT
        #[arg(long)]
        card: CardName,
        #[command(flatten)]
        pin: PinArg,
        #[command(flatten)]
        new: NewPin,
    },
    /// Have the issuer set a new PIN, when the old one is forgotten
    Reload {
        #[command(flatten)]
        desk: Desk,
        #[command(flatten)]
        new: NewPin,
    },
    /// Have the issuer restore the tries of a blocked PIN, which stays the same
    Unblock {
        #[command(flatten)]
        desk: Desk,
        #[command(flatten)]
        pin: PinArg,
    },
}

/// A card at the issuer's desk.
#[derive(Args)]
pub(crate) struct Desk {
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT, or tcp:HOST:PORT
    #[arg(long)]
    card: CardName,
    #[command(flatten)]
    host: HostArgs,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Blockable {
    /// With its deposit
    Purse,
    /// E-Card Pass, with all its wallets
    Ecard,
}

#[derive(Args)]
pub(crate) struct Block {
    #[command(flatten)]
    desk: Desk,
    /// The application [default: the purse, or else E-Card Pass]
    #[arg(long)]
    app: Option<Blockable>,
    /// Block the application for good
    #[arg(long)]
    permanent: bool,
    /// Block every application on the card, for good
    #[arg(long, conflicts_with = "permanent")]
    whole_card: bool,
}

#[derive(Args)]
#[command(group(ArgGroup::new("target").required(true)))]
pub(crate) struct Unblock {
    /// The card whose application is blocked
    #[arg(long, group = "target")]
    card: Option<CardName>,
    /// The application [default: the purse, or else E-Card Pass]
    #[arg(long, requires = "card")]
    app: Option<Blockable>,
    /// A PSAM that too many wrong MAC2s have blocked
    #[arg(long, value_name = "CARD", group = "target")]
    sam: Option<CardName>,
    /// The key version that the PSAM was issued under [default: the newest]
    #[arg(long, value_name = "HEX", requires = "sam", value_parser = typed::<KeyVersion>)]
    key_version: Option<KeyVersion>,
    #[command(flatten)]
    host: HostArgs,
}

impl PinCommand {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Verify { card, pin } => {
                let pin = pin.required()?;
                let mut card = Slot::open(context, &card, Party::Card)?;
                let mut purse = open_purse(&mut card)?;
                if purse.is_blocked() {
                    return Err(Decline::Blocked.into());
                }
                purse.channel().verify(&pin)?;
                Ok(done(tr!("The PIN is right", "PIN 正确")))
            }
            Self::Change { card, pin, new } => {
                let (old, new) = (pin.required()?, new.required()?);
                open_purse(&mut Slot::open(context, &card, Party::Card)?)?
                    .change_pin(&old, &new)?;
                Ok(done(tr!("The PIN is changed", "PIN 已修改")))
            }
            Self::Reload { desk, new } => {
                desk.maintain(
                    context,
                    Some(Blockable::Purse),
                    Maintenance::ReloadPin { pin: new.required()? },
                )?;
                Ok(done(tr!("The new PIN is set", "PIN 已重装")))
            }
            Self::Unblock { desk, pin } => {
                desk.maintain(
                    context,
                    Some(Blockable::Purse),
                    Maintenance::UnblockPin { pin: pin.required()? },
                )?;
                Ok(done(tr!("The PIN is unblocked", "PIN 已解锁")))
            }
        }
    }
}

impl Desk {
    fn maintain(
        &self,
        context: &Context,
        app: Option<Blockable>,
        action: Maintenance,
    ) -> Result<()> {
        let mut issuer = self.host.connect(context)?;
        let mut card = Slot::open(context, &self.card, Party::Card)?;
        let on_ecard = |card: &mut Slot, issuer: &mut dyn Issuer| {
            Ecard::open(card)?.maintain(issuer, action.clone())
        };
        let result = match app {
            Some(Blockable::Ecard) => on_ecard(&mut card, &mut *issuer),
            Some(Blockable::Purse) => open_purse(&mut card)?.maintain(&mut *issuer, action.clone()),
            None => match Purse::open(&mut card) {
                Err(Error::Declined(Decline::NoApplication)) => on_ecard(&mut card, &mut *issuer),
                purse => purse?.maintain(&mut *issuer, action.clone()),
            },
        };
        let status =
            if let Err(Error::Declined(decline)) = &result { decline.status() } else { None };
        let cause = match (action, status) {
            (Maintenance::UnblockApplication, Some(Status::CONDITIONS_NOT_SATISFIED)) => {
                tr!("the application is not blocked", "应用未锁定")
            }
            (Maintenance::UnblockPin { .. }, Some(Status::CONDITIONS_NOT_SATISFIED)) => {
                tr!("the PIN is not blocked, or the purse is", "PIN 未锁定，或应用已锁定")
            }
            (Maintenance::UnblockPin { .. }, Some(Status::WRONG_DATA)) => {
                tr!(
                    "that is not the card's PIN: `pboc pin reload` sets a new one",
                    "这不是该卡的 PIN：可用 `pboc pin reload` 重装"
                )
            }
            _ => return Ok(result?),
        };
        Err(Failure::new(Exit::Declined, cause))
    }
}

impl Block {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let (action, text) = match (self.whole_card, self.permanent) {
            (true, _) => {
                (Maintenance::BlockCard, tr!("The card is blocked for good", "卡片已永久锁定"))
            }
            (_, true) => (
                Maintenance::BlockApplication { permanent: true },
                tr!("The application is blocked for good", "应用已永久锁定"),
            ),
            _ => (
                Maintenance::BlockApplication { permanent: false },
                tr!("The application is blocked", "应用已锁定"),
            ),
        };
        self.desk.maintain(context, self.app, action).map(|()| done(text))
    }
}

impl Unblock {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        if let Some(sam) = &self.sam {
            unblock_psam(context, sam, self.key_version)?;
        }
        if let Some(card) = self.card {
            Desk { card, host: self.host }.maintain(
                context,
                self.app,
                Maintenance::UnblockApplication,
            )?;
        }
        Ok(done(tr!("The application is unblocked", "应用已解锁")))
    }
}

fn unblock_psam(context: &Context, name: &CardName, version: Option<KeyVersion>) -> Result<()> {
    let masters =
        open_host(context)?.master_keys(Master::Purse(PurseKey::Maintenance), Cipher::TripleDes)?;
    let master = masters.iter().rfind(|(known, _)| version.is_none_or(|wanted| wanted == *known));
    let (_, master) = master
        .ok_or_else(|| Failure::of(Exit::BadInput, &pboc_proto::issuer::Decline::UnknownKey))?;

    let mut slot = Slot::open(context, name, Party::Psam)?;
    let mut channel = Channel::new(&mut slot);
    channel.reset()?;
    let terminal = TerminalId::from_wire(&channel.read_binary(psam::TERMINAL_FILE)?)
        .ok_or(Decline::NoApplication)?;
    channel.select(&base::select_id(psam::APPLICATION))?.ok_or(Decline::NoApplication)?;
    let key = master.diversify(Particulars::psam(terminal, Date([0; 4])).serial.factor());
    let unblock =
        Maintenance::UnblockApplication.command(&key, Mode::default(), channel.challenge()?);
    match channel.call(&unblock) {
        Err(Error::Declined(decline))
            if decline.status() == Some(Status::CONDITIONS_NOT_SATISFIED) =>
        {
            Err(Failure::new(Exit::Declined, tr!("the PSAM is not blocked", "PSAM 未锁定")))
        }
        done => Ok(done.map(drop)?),
    }
}

fn open_purse(card: &mut dyn CardLink) -> Result<Purse<'_>> {
    Purse::open(card).map_err(|error| match error {
        Error::Declined(Decline::NoApplication) => Failure::new(
            Exit::Declined,
            tr!(
                "this command is for a purse, and the card has none",
                "此命令用于电子钱包，但卡片上没有"
            ),
        ),
        other => other.into(),
    })
}

fn done(text: String) -> Report {
    Report::new(json!({ "outcome": "done" }), text)
}
