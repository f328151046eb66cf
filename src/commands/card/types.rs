//! `pboc card type`.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use pboc_core::Hex;
use pboc_host::Host;
use pboc_proto::card_type::{CardType, CardTypes, DEFAULT_NAME, Files, NamedType, Selector};
use pboc_proto::issuer::PurseKey;
use pboc_proto::{FileId, Serial};
use pboc_terminal::purse::{Clues, Purse};
use pboc_terminal::{Decline, Error, Party};
use serde_json::json;

use crate::args::{Bytes, PinArg, SerialArg, typed};
use crate::card_types::share;
use crate::commands::operator::{mistyped, row, serial, table};
use crate::context::{Context, tr};
use crate::devices::{CardName, Slot};
use crate::issuer::open_host;
use crate::report::{Exit, Failure, Report, Result};

const LARGEST_FILE: usize = 64 << 10;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Add a type from its TOML file; cards that are registered already keep theirs
    Add {
        /// Your name for it
        name: String,
        /// Its file, as `pboc card type learn` prints one
        file: PathBuf,
    },
    /// List the types, in the order in which a terminal tries them
    List,
    /// Print a type's file
    Show {
        /// Its name, or `default`
        name: String,
    },
    /// Remove a type that no registered card has
    Remove {
        /// Its name
        name: String,
    },
    /// Print the type's file of a card under the scheme's keys; it moves no money
    Learn(Learn),
    /// Give a registered card another type
    Assign {
        /// The type's name, or `default`
        name: String,
        /// The card's serial number
        #[arg(value_parser = serial)]
        serial: Serial,
        /// The card's file 15, if the type's factors come from it
        #[arg(long, value_name = "HEX", value_parser = typed::<Bytes>)]
        file15: Option<Bytes>,
    },
}

#[derive(Args)]
#[command(mut_arg("pin", |pin| pin.help("The card's PIN, if a load needs it. It is sent once")))]
pub(crate) struct Learn {
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT, or tcp:HOST:PORT
    #[arg(long)]
    card: CardName,
    /// The purse's name [default: look in the usual places]
    #[arg(long, value_name = "HEX", value_parser = typed::<Bytes>)]
    aid: Option<Bytes>,
    /// The purse's file identifier
    #[arg(long, value_name = "HEX", conflicts_with = "aid", value_parser = typed::<FileId>)]
    fid: Option<FileId>,
    #[command(flatten)]
    serial: SerialArg,
    #[command(flatten)]
    pin: PinArg,
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let host = open_host(context)?;
        let report = match self {
            Self::List => return list(&host),
            Self::Learn(learn) => return learn.run(context, &host),
            Self::Show { name } => {
                let card_type = named(&host, &name)?;
                return Ok(as_file(&name, &card_type, card_type.to_string()));
            }
            Self::Add { name, file } => {
                let card_type = pboc_io::read_text(&file, LARGEST_FILE)?.parse::<CardType>();
                let card_type = card_type
                    .map_err(|error| Failure::of(Exit::BadInput, &error).at(file.display()))?;
                host.add_card_type(&name, &card_type)?;
                let text = tr!("Added card type {name}", "已添加卡类型 {name}");
                Report::new(json!({ "name": name, "type": card_type }), text)
            }
            Self::Remove { name } => {
                host.remove_card_type(&name)?;
                Report::new(
                    json!({ "name": name }),
                    tr!("Removed card type {name}", "已删除卡类型 {name}"),
                )
            }
            Self::Assign { name, serial, file15 } => {
                let files = Files::of_file_15(&file15.unwrap_or_default().0);
                host.assign_card_type(serial, &name, &files).map_err(mistyped)?;
                let text =
                    tr!("Card {serial} has the type {name}", "卡片 {serial} 的类型现为 {name}");
                Report::new(json!({ "serial": serial, "type": name }), text)
            }
        };
        share(&context.home, &host);
        Ok(report)
    }
}

pub(super) fn named(host: &Host, name: &str) -> Result<CardType> {
    if name == DEFAULT_NAME {
        return Ok(CardType::default());
    }
    match host.card_types()?.named(name) {
        Some(named) => Ok(named.card_type.clone()),
        None => Err(Failure::input(tr!(
            "there is no card type {name}: `pboc card type list` shows them",
            "没有卡类型 {name}：可用 `pboc card type list` 查看"
        ))),
    }
}

fn as_file(name: &str, card_type: &CardType, toml: String) -> Report {
    Report::new(json!({ "name": name, "type": card_type, "toml": toml }), toml)
}

fn list(host: &Host) -> Result<Report> {
    let added = host.card_types()?.types;
    let default = NamedType::new(DEFAULT_NAME, CardType::default());
    let rows = added.iter().chain([&default]).map(
        |NamedType { name, card_type, by_list_only, .. }| {
            let selector = match &card_type.selector {
                Selector::Aid(name) => Hex(name).to_string(),
                Selector::Fid(id) => id.to_string(),
            };
            let matches =
                card_type.matches.iter().map(|(place, bytes)| format!("{place} = {}", Hex(bytes)));
            let mut matches = matches.collect::<Vec<_>>().join(", ");
            if *by_list_only {
                matches = tr!("only the cards issued with it", "仅限以此类型发行的卡");
            }
            let levels = card_type.levels_of(PurseKey::Purchase).len();
            row![name, selector, levels, card_type.secure_messaging.name(), matches]
        },
    );
    let text = table(
        &tr!(
            "Type|Purse|>Levels|Secure messaging|Matches",
            "类型|应用|>分散级数|安全报文|匹配条件"
        ),
        rows,
    );
    let json = |named: &NamedType| json!({ "name": named.name, "type": named.card_type });
    Ok(Report::new(json!({ "types": added.iter().map(json).collect::<Vec<_>>() }), text))
}

impl Learn {
    fn run(self, context: &Context, host: &Host) -> Result<Report> {
        let clues = self.clues(context)?;
        if clues.loads.is_empty() {
            return Err(Failure::new(
                Exit::Declined,
                tr!(
                    "the card begins a load under no key index, so nothing proves its keys: write its type by hand",
                    "卡片对任何密钥索引都不能开始圈存，无法验证其密钥：请手工编写卡类型"
                ),
            ));
        }
        let card_type = host.learn_card_type(&clues)?.ok_or_else(|| {
            Failure::new(
                Exit::Declined,
                tr!(
                    "no usual diversification of the scheme's purse.load gives the card's MAC1: it has another master key, or factors of its own",
                    "本系统的 purse.load 按各种常见方式分散后均无法得到卡片的 MAC1：卡片使用其他主密钥，或有自己的分散因子"
                ),
            )
        })?;
        let toml = format!("{}{card_type}", comments(&clues));
        let unconfirmed = ["purchase", "tac", "secure_messaging"];
        let json = json!({ "serial": clues.serial, "type": card_type, "unconfirmed": unconfirmed, "toml": toml });
        Ok(Report::new(json, toml))
    }

    fn clues(&self, context: &Context) -> Result<Clues> {
        let pin = self.pin.given()?;
        let by_name = self.aid.clone().map(|name| Selector::Aid(name.0));
        let mut types = CardTypes::default();
        if let Some(selector) = by_name.or(self.fid.map(Selector::Fid)) {
            let mut sought = CardType::default();
            sought.selector = selector;
            types = CardTypes::only("sought", &sought);
        }
        let mut card = Slot::open(context, &self.card, Party::Card)?;
        let mut purse = Purse::open_among(&mut card, &types, self.serial.given())?;
        if !types.is_empty() && purse.added_type().is_none() {
            return Err(Decline::NoApplication.into());
        }
        // A PIN is not spent on a card that cannot be learnt.
        purse.issuer_data()?;
        if let Some(pin) = &pin {
            purse.verify(pin)?;
        }
        purse.clues().map_err(|error| match error {
            Error::Declined(Decline::PinNeeded) => {
                Failure::from(error).advise(tr!("Give it with --pin.", "请用 --pin 提供。"))
            }
            error => error.into(),
        })
    }
}

/// What was proved, and what was not.
fn comments(clues: &Clues) -> String {
    let mut lines = vec![
        tr!(
            "The MAC1 of a load proves the load key's factors.",
            "圈存的 MAC1 已证实圈存密钥的分散因子。"
        ),
        tr!(
            "Unconfirmed: the purchase and TAC keys are taken to have the same. A payment and its clearing prove them.",
            "未证实（unconfirmed）：假定消费密钥和 TAC 密钥的分散因子与之相同。完成一笔消费并清算即可证实。"
        ),
        tr!(
            "Unconfirmed: secure_messaging, since a wrong try harms a card.",
            "未证实（unconfirmed）：secure_messaging，因为试错会损害卡片。"
        ),
    ];
    if clues.selector == Selector::Aid(pboc_proto::purse::T_UNION_AID.to_vec()) {
        lines.push(tr!(
            "A T-Union purchase key usually has one more level. If a payment gets 9302, add at the end:",
            "交通联合卡的消费密钥通常多一级分散。如果消费返回 9302，请在末尾加上："
        ));
        lines.push("  [keys.purchase]".into());
        lines.push(r#"  diversify = ["{15:0:8}", "{serial:8}"]"#.into());
    }
    if clues.purchase_keys.is_empty() {
        lines.push(tr!(
            "The card began a purchase under no key index.",
            "卡片对任何密钥索引都不能开始消费。"
        ));
    }
    if clues.serial_place.is_none() {
        lines.push(tr!(
            "No file has the serial number: give each command --serial.",
            "卡片文件中没有序列号：每条命令都需用 --serial 给出。"
        ));
    }
    lines.iter().map(|line| format!("# {line}\n")).collect()
}
