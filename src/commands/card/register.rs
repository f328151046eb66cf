//! `pboc card register`.

use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use pboc_core::{Amount, CardLink, Date, Explain};
use pboc_crypto::{Cipher, Pin};
use pboc_host::{Card, ErrorKind, ExistingCard, Host, Opening};
use pboc_proto::card_type::{CardTypes, DEFAULT_NAME, Files};
use pboc_proto::purse::Account;
use pboc_proto::{Counter, KeyVersion, Serial, issuer};
use pboc_terminal::purse::{AccountSurvey, Purse};
use pboc_terminal::{Decline, Error, Party};
use serde_json::json;

use crate::args::{Bytes, PinArg, typed};
use crate::commands::operator::{progress, serial};
use crate::context::{Context, lang, tr};
use crate::devices::{CardName, Slot};
use crate::issuer::open_host;
use crate::report::{Exit, Failure, Report, Result, warn, warn_of_hidden};

#[derive(Args)]
#[command(group(ArgGroup::new("source").required(true).multiple(true)))]
pub(crate) struct Register {
    /// The card's serial number; with --card, only if the card has no file for it
    #[arg(group = "source", value_parser = serial)]
    serial: Option<Serial>,
    /// Take the type, number, dates, balance and counters from this card
    #[arg(long, group = "source", conflicts_with_all = ["cipher", "key_version"])]
    card: Option<CardName>,
    /// CSV or xlsx with the column number, and any of type, file15, name, expiry, balance, online_counter and offline_counter
    #[arg(long, group = "source", conflicts_with_all = ["serial", "card"])]
    file: Option<PathBuf>,
    /// Its card type [default: the one that its files match]
    #[arg(long = "type", value_name = "NAME")]
    card_type: Option<String>,
    /// Its file 15, if its type's factors come from that
    #[arg(long, value_name = "HEX", conflicts_with_all = ["card", "file"], value_parser = typed::<Bytes>)]
    file15: Option<Bytes>,
    /// 3des or sm4
    #[arg(long, default_value = "3des", value_parser = typed::<Cipher>)]
    cipher: Cipher,
    /// The version of its keys
    #[arg(long, default_value = "01", value_name = "HEX", value_parser = typed::<KeyVersion>)]
    key_version: KeyVersion,
    /// The cardholder's name
    #[arg(long, default_value = "", hide_default_value = true)]
    name: String,
    /// The most that its purse may hold
    #[arg(long, value_name = "AMOUNT", value_parser = typed::<Amount>)]
    ceiling: Option<Amount>,
    /// The last valid day
    #[arg(long, value_name = "DATE", value_parser = typed::<Date>)]
    expiry: Option<Date>,
    #[command(flatten)]
    stated: Stated,
    #[command(flatten)]
    pin: PinArg,
}

/// The operator's word on a purse that is in use.
#[derive(Args)]
#[group(multiple = true, conflicts_with_all = ["card", "file"])]
struct Stated {
    /// What its purse holds
    #[arg(long, value_name = "AMOUNT", value_parser = typed::<Amount>)]
    balance: Option<Amount>,
    /// The counter of its next load
    #[arg(long, value_name = "N")]
    online_counter: Option<u16>,
    /// The counter of its next purchase
    #[arg(long, value_name = "N")]
    offline_counter: Option<u16>,
}

impl Register {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let host = open_host(context)?;
        let report = match (&self.file, &self.card) {
            (Some(path), _) => self.register_file(&host, path),
            (None, Some(name)) => register(&host, &self.read(context, &host, name)?),
            (None, None) => register(&host, &self.as_typed(&host)?),
        }?;
        crate::card_types::share(&context.home, &host);
        Ok(report)
    }

    fn new_card(&self, serial: Serial, type_name: &str) -> ExistingCard {
        let mut card = Card::new(serial, self.cipher, self.key_version);
        card.holder.clone_from(&self.name);
        card.ceiling = self.ceiling;
        card.expiry = self.expiry;
        ExistingCard::new(card, type_name)
    }

    fn as_typed(&self, host: &Host) -> Result<ExistingCard> {
        let mut new = self.new_card(self.serial.unwrap_or_default(), DEFAULT_NAME);
        if let Some(Bytes(content)) = &self.file15 {
            new.files = Files::of_file_15(content);
            if let Some(named) = host.card_types()?.of_card(None, &new.files) {
                new.type_name.clone_from(&named.name);
            }
        }
        if let Some(name) = &self.card_type {
            new.type_name.clone_from(name);
        }
        new.openings.extend(self.stated.opening());
        Ok(new)
    }

    fn read(&self, context: &Context, host: &Host, name: &CardName) -> Result<ExistingCard> {
        let types = match self.card_type.as_deref() {
            None => host.card_types()?,
            Some(DEFAULT_NAME) => CardTypes::default(),
            Some(name) => CardTypes::only(name, &super::types::named(host, name)?),
        };
        let mut card = Slot::open(context, name, Party::Card)?;
        let new =
            self.pin.attempt(|pin| self.survey(&mut card, &types, pin))?.map_err(with_advice)?;
        let own = new.card.serial;
        if self.serial.is_some_and(|given| given.factor() != own.factor()) {
            return Err(Failure::input(tr!(
                "the card's own number is {own}",
                "卡片自身的卡号是 {own}"
            )));
        }
        Ok(new)
    }

    fn survey(
        &self,
        card: &mut dyn CardLink,
        types: &CardTypes,
        pin: Option<&Pin>,
    ) -> Result<ExistingCard, Error> {
        let mut purse = Purse::open_among(card, types, self.serial)?;
        if self.card_type.as_ref().is_some_and(|wanted| wanted != purse.type_name()) {
            return Err(Decline::NoApplication.into());
        }
        let mut new = self.new_card(purse.issuer_data()?.serial, purse.type_name());
        new.files = purse.files().clone();
        if let Some(pin) = pin {
            purse.verify(pin)?;
        }
        for survey in survey_accounts(&mut purse)? {
            new.card.cipher = survey.load.cipher;
            new.card.key_version = survey.load.key_version;
            new.openings.push(survey.into());
        }
        Ok(new)
    }

    fn register_file(&self, host: &Host, path: &Path) -> Result<Report> {
        let type_name = self.card_type.as_deref();
        type_name.map(|name| super::types::named(host, name)).transpose()?;
        let usual = self.new_card(Serial::default(), DEFAULT_NAME).card;
        let done =
            host.register_file(path, &usual, type_name, progress(tr!("Registering", "正在登记")))?;
        warn_of_hidden(&done.hidden_sheets);
        if !done.unused_columns.is_empty() {
            let unused = done.unused_columns.join(", ");
            warn(tr!("these columns are not used: {unused}", "以下各列未被使用：{unused}"));
        }
        let (file, rejected) = (path.display(), done.rejects.len());
        let (mut lines, mut rejects) = (Vec::new(), Vec::new());
        for (line, cause) in &done.rejects {
            let cause = cause.explain(lang());
            lines.push(tr!("{file}, line {line}: {cause}", "{file} 第 {line} 行：{cause}"));
            rejects.push(json!({ "line": line, "cause": cause }));
        }
        let (registered, skipped) = (done.registered, done.skipped);
        lines.push(tr!(
            "{registered} registered, {skipped} registered before, {rejected} rejected",
            "登记 {registered} 张，此前已登记 {skipped} 张，拒绝 {rejected} 行"
        ));
        let json = json!({ "registered": registered, "skipped": skipped, "rejected": rejected, "rejects": rejects });
        let report = Report::new(json, lines.join("\n"));
        if rejected == 0 {
            return Ok(report);
        }
        Ok(report.failing(Failure::new(
            Exit::Declined,
            tr!("{rejected} rejected", "{rejected} 行被拒绝"),
        )))
    }
}

impl Stated {
    fn opening(&self) -> Option<Opening> {
        if self.balance.is_none() && self.online_counter.is_none() && self.offline_counter.is_none()
        {
            return None;
        }
        let [online, offline] =
            [self.online_counter, self.offline_counter].map(|next| Counter(next.unwrap_or(0)));
        Some(Opening::stated(Account::Purse, self.balance.unwrap_or_default(), online, offline))
    }
}

/// The purse and the deposit, or whichever the card has.
fn survey_accounts(purse: &mut Purse<'_>) -> Result<Vec<AccountSurvey>, Error> {
    let mut surveys = Vec::new();
    for account in [Account::Purse, Account::Deposit] {
        match purse.survey(account) {
            Ok(survey) => surveys.push(survey),
            Err(Error::Declined(Decline::NoApplication)) => {}
            // A deposit that stays shut must not keep its purse out of the register.
            Err(Error::Declined(why)) if !surveys.is_empty() => warn(tr!(
                "the deposit is taken to be empty, since it could not be read: {}",
                "无法读取电子存折，按余额为零处理：{}",
                why.explain(lang())
            )),
            Err(error) => return Err(error),
        }
    }
    if surveys.is_empty() { Err(Decline::NoApplication.into()) } else { Ok(surveys) }
}

fn register(host: &Host, new: &ExistingCard) -> Result<Report> {
    let card = host.register_existing(new).map_err(|error| match error.kind() {
        ErrorKind::Declined(issuer::Decline::WrongMac | issuer::Decline::UnknownKey) => {
            Failure::from(error).advise(learn_advice())
        }
        _ => error.into(),
    })?;
    let (serial, type_name) = (card.serial, &new.type_name);
    let mut text = tr!("Registered card {serial}", "已登记卡片 {serial}");
    if type_name != DEFAULT_NAME {
        text += &tr!(", of type {type_name}", "，类型为 {type_name}");
    }
    let mut openings = Vec::new();
    for Opening { account, balance, online, offline, .. } in &new.openings {
        let book = match account {
            Account::Purse => tr!("Purse", "电子钱包"),
            Account::Deposit => tr!("Deposit", "电子存折"),
        };
        text += &tr!(
            "\n{book} {balance}, online counter {online}, offline counter {offline}",
            "\n{book} {balance}，联机交易序号 {online}，脱机交易序号 {offline}"
        );
        openings.push(json!({ "app": account, "balance_fen": balance, "online_counter": online, "offline_counter": offline }));
    }
    let mut json = json!(card);
    json["type"] = json!(type_name);
    json["openings"] = json!(openings);
    Ok(Report::new(json, text))
}

fn with_advice(error: Error) -> Failure {
    let is_wrong_index = matches!(&error, Error::Declined(why) if why.status() == Some(pboc_core::Status::UNKNOWN_KEY_INDEX));
    if is_wrong_index { Failure::from(error).advise(learn_advice()) } else { error.into() }
}

fn learn_advice() -> String {
    tr!(
        "If the card is under the scheme's keys, it has another type: `pboc card type learn` finds it.",
        "如果卡片使用本系统的密钥，则它属于另一种卡类型：可用 `pboc card type learn` 找出。"
    )
}
