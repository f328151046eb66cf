//! `pboc pin`, `pboc block` and `pboc unblock`.

use clap::{ArgGroup, Args, Subcommand, ValueEnum};
use pboc_core::wire::Wire;
use pboc_core::{CardLink, Date, Status};
use pboc_crypto::Cipher;
use pboc_proto::card_type::CardTypes;
use pboc_proto::issuer::{
    self, IssuerError, KeySource, Maintenance, MaintenanceRequest, Master, PurseKey,
};
use pboc_proto::secure::Challenge;
use pboc_proto::{KeyVersion, Serial, TerminalId, base, psam};
use pboc_terminal::ecard::Ecard;
use pboc_terminal::personalise::Particulars;
use pboc_terminal::purse::Purse;
use pboc_terminal::{Channel, Decline, Error, Party};
use serde_json::json;

use crate::args::{NewPin, PinArg, SerialArg, typed};
use crate::card_types;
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
    serial: SerialArg,
    #[command(flatten)]
    again: Again,
    #[command(flatten)]
    host: HostArgs,
}

#[derive(Args, Clone, Copy)]
struct Again {
    /// Send the command although the card has refused this MAC or two others; three refusals block it for good
    #[arg(long)]
    again: bool,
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
    serial: SerialArg,
    #[command(flatten)]
    again: Again,
    #[command(flatten)]
    host: HostArgs,
}

impl PinCommand {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Verify { card, pin } => {
                let pin = pin.required()?;
                let mut card = Slot::open(context, &card, Party::Card)?;
                let mut purse = open_purse(&mut card, &card_types::stored(context)?, None)?;
                if purse.is_blocked() {
                    return Err(Decline::Blocked.into());
                }
                purse.channel().verify(&pin)?;
                Ok(done(tr!("The PIN is right", "PIN 正确")))
            }
            Self::Change { card, pin, new } => {
                let (old, new) = (pin.required()?, new.required()?);
                open_purse(
                    &mut Slot::open(context, &card, Party::Card)?,
                    &card_types::stored(context)?,
                    None,
                )?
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
        let types = match issuer.card_types() {
            Err(IssuerError::Declined(issuer::Decline::NotSupported)) => CardTypes::default(),
            types => types?,
        };
        let serial = self.serial.given();
        let mut card = Slot::open(context, &self.card, Party::Card)?;
        let mut request = None;
        if app != Some(Blockable::Ecard) {
            request = match Purse::open_among(&mut card, &types, serial) {
                Err(Error::Declined(Decline::NoApplication)) if app.is_none() => None,
                purse => Some(
                    purse
                        .map_err(no_purse)?
                        .maintenance_request(action.clone())
                        .map_err(unnumbered)?,
                ),
            };
        }
        let mut request = match request {
            Some(request) => request,
            None => match Ecard::open_numbered(&mut card, serial) {
                Err(Error::Declined(decline)) => return Err(unnumbered(decline)),
                ecard => ecard?.maintenance_request(action.clone()),
            },
        };
        request.again = self.again.again;
        // The application is still selected.
        let result = Channel::new(&mut card).maintain(&mut *issuer, request);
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
            _ => return result.map_err(explain_refusal),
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
            unblock_psam(context, sam, self.key_version, self.again)?;
        }
        if let Some(card) = self.card {
            Desk { card, serial: self.serial, again: self.again, host: self.host }.maintain(
                context,
                self.app,
                Maintenance::UnblockApplication,
            )?;
        }
        Ok(done(tr!("The application is unblocked", "应用已解锁")))
    }
}

fn unblock_psam(
    context: &Context,
    name: &CardName,
    version: Option<KeyVersion>,
    again: Again,
) -> Result<()> {
    let mut host = open_host(context)?;
    let masters = host.master_keys(Master::Purse(PurseKey::Maintenance), Cipher::TripleDes)?;
    let master = masters.iter().rfind(|(known, _)| version.is_none_or(|wanted| wanted == *known));
    let &(version, _) =
        master.ok_or_else(|| Failure::of(Exit::BadInput, &issuer::Decline::UnknownKey))?;

    let mut slot = Slot::open(context, name, Party::Psam)?;
    let mut channel = Channel::new(&mut slot);
    channel.reset()?;
    let terminal = TerminalId::from_wire(&channel.read_binary(psam::TERMINAL_FILE)?)
        .ok_or(Decline::NoApplication)?;
    select_psam_application(&mut channel)?;
    let serial = Particulars::psam(terminal, Date([0; 4])).serial;
    let mut request =
        MaintenanceRequest::new(serial, Challenge::default(), Maintenance::UnblockApplication);
    request.key_version = Some(version);
    request.again = again.again;
    match channel.maintain(&mut host, request) {
        Err(Error::Declined(decline))
            if decline.status() == Some(Status::CONDITIONS_NOT_SATISFIED) =>
        {
            Err(Failure::new(Exit::Declined, tr!("the PSAM is not blocked", "PSAM 未锁定")))
        }
        Err(Error::Declined(
            decline @ Decline::Issuer(issuer::Decline::RefusedBefore | issuer::Decline::LastTry),
        )) => Err(Failure::from(decline).advise(tr!(
            "Give the PSAM's own --key-version, or send the same again with --again.",
            "请用 --key-version 给出该 PSAM 的密钥版本，或加 --again 再次发送。"
        ))),
        done => Ok(done?),
    }
}

/// A blocked application counts, which `Psam::open` refuses.
fn select_psam_application(channel: &mut Channel<'_>) -> Result<(), Error> {
    let by_name = [psam::T_UNION_NAME, psam::CITY_UNION_NAME].map(base::select_name);
    for select in [base::select_id(psam::APPLICATION)].iter().chain(&by_name) {
        if channel.select(select)?.is_some() {
            return Ok(());
        }
    }
    Err(Decline::NoApplication.into())
}

fn open_purse<'a>(
    card: &'a mut dyn CardLink,
    types: &CardTypes,
    serial: Option<Serial>,
) -> Result<Purse<'a>> {
    Purse::open_among(card, types, serial).map_err(no_purse)
}

fn no_purse(error: Error) -> Failure {
    match error {
        Error::Declined(Decline::NoApplication) => Failure::new(
            Exit::Declined,
            tr!(
                "this command is for a purse, and the card has none",
                "此命令用于电子钱包，但卡片上没有"
            ),
        ),
        other => other.into(),
    }
}

/// For an application that does not tell its serial number.
fn unnumbered(decline: Decline) -> Failure {
    if decline != Decline::Blocked {
        return decline.into();
    }
    Failure::from(decline).advise(tr!(
        "While it is blocked, it does not show its serial number: give that with --serial, and check it twice.",
        "锁定期间卡片不显示序列号：请用 --serial 给出，并仔细核对。"
    ))
}

fn explain_refusal(error: Error) -> Failure {
    let Error::Declined(decline) = &error else { return error.into() };
    let is_refused_now = decline.status().is_some_and(Decline::is_refused_mac);
    let advice = if is_refused_now || *decline == Decline::Issuer(issuer::Decline::RefusedBefore) {
        tr!(
            "The card has another key, or another secure_messaging than its type says: `pboc card type assign` gives it the right type. A third refusal blocks it for good, so the same MAC is sent again only with --again.",
            "卡片的密钥不同，或其安全报文方式与卡类型中的 secure_messaging 不符：可用 `pboc card type assign` 指定正确的类型。第三次被拒将永久锁定，因此只有加 --again 才会再次发送同样的 MAC。"
        )
    } else if *decline == Decline::Issuer(issuer::Decline::LastTry) {
        tr!(
            "Prove its type with `pboc block` and `pboc unblock` on a spare card first. Then give --again.",
            "请先用一张备用卡执行 `pboc block` 和 `pboc unblock` 以确认卡类型，再加 --again 发送。"
        )
    } else if *decline == Decline::Issuer(issuer::Decline::UnknownCard) {
        tr!(
            "Nothing was sent to the card. Check its number, or enter it with `pboc card register SERIAL --type NAME`.",
            "未向卡片发送指令。请核对卡号，或用 `pboc card register SERIAL --type NAME` 登记。"
        )
    } else {
        return error.into();
    };
    Failure::from(error).advise(advice)
}

fn done(text: String) -> Report {
    Report::new(json!({ "outcome": "done" }), text)
}
