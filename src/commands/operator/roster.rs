//! `pboc card issue-roster`.

use std::collections::HashMap;
use std::path::PathBuf;

use clap::Args;
use pboc_crypto::{Cipher, Pin};
use pboc_host::Host;
use pboc_host::table::{Column, Row, Table};
use pboc_proto::Serial;
use pboc_terminal::personalise::{Kind, Particulars, Profile};
use serde_json::json;

use super::output::{make_folder, progress};
use crate::args::{PinArg, secret, typed};
use crate::commands::card::{Target, issue, load_profile, numbered};
use crate::context::{Context, tr};
use crate::report::{Exit, Failure, Report, Result, warn};

const COLUMNS: &[Column] = &[
    Column::CARD_NUMBER,
    Column::optional(&[
        "name",
        "holder",
        "full name",
        "cardholder",
        "员工姓名",
        "姓名",
        "持卡人",
        "持卡人姓名",
    ]),
    Column::optional(&["id_number", "证件号", "证件号码", "身份证号", "身份证号码"]),
    Column::optional(&["expiry", "expiry date", "有效期", "有效期至", "失效日期", "到期日"]),
    Column::optional(&["pin", "pin code", "password", "密码", "初始密码", "卡密码", "PIN码"]),
    Column::optional(&["employee_id", "employee", "工号", "员工ID", "员工编号"]),
];

#[derive(Args)]
#[command(mut_arg("pin", |pin| pin.help("The PIN of a card whose row has none [default: 123456]")))]
pub(crate) struct Roster {
    /// CSV or xlsx with the column number, and any of name, id_number, expiry, pin and employee_id
    file: PathBuf,
    /// The folder for the images, each named after its serial number
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// A built-in profile or a TOML file
    #[arg(long, default_value = "purse")]
    profile: String,
    /// E-Card Pass: whose cards [default: the first enterprise in the key file]
    #[arg(long, value_name = "ID", value_parser = crate::commands::ecard::enterprise)]
    enterprise: Option<pboc_proto::ecard::EnterpriseId>,
    /// 3des or sm4
    #[arg(long, default_value = "3des", value_parser = typed::<Cipher>)]
    cipher: Cipher,
    #[command(flatten)]
    pin: PinArg,
    /// A shorter PIN in the roster is taken to have lost its leading zeros
    #[arg(long, value_name = "N", default_value_t = 6, value_parser = clap::value_parser!(u8).range(4..=12))]
    pin_digits: u8,
}

/// One run over a roster.
struct Batch<'a> {
    roster: &'a Roster,
    context: &'a Context,
    host: &'a Host,
    profile: Profile,
    pin: Option<Pin>,
    /// The line on which each number first stood.
    seen: HashMap<Serial, u64>,
}

impl Roster {
    pub(super) fn run(self, context: &Context, host: &Host) -> Result<Report> {
        let profile = load_profile(&self.profile)?;
        if matches!(profile.kind(), Kind::Blank | Kind::Psam) {
            return Err(Failure::input(tr!(
                "a roster needs a cardholder's profile",
                "名册须使用持卡人卡片的模板"
            )));
        }
        let mut table = Table::open(&self.file, COLUMNS)?;
        if let unused @ [_, ..] = table.unused_headings() {
            warn(tr!("these columns are not used: {}", "以下各列未被使用：{}", unused.join(", ")));
        }
        make_folder(&self.out)?;
        let (pin, seen) = (self.pin.given()?, HashMap::new());
        let mut batch = Batch { roster: &self, context, host, profile, pin, seen };
        let mut progress = progress(tr!("Issuing", "正在发卡"));
        let (mut issued, mut skipped, mut rejects) = (0, 0, Vec::new());
        while let Some(row) = table.next_row()? {
            match batch.issue(row) {
                Ok(true) => issued += 1,
                Ok(false) => skipped += 1,
                Err(failure) if failure.exit == Exit::Fault => return Err(failure),
                Err(failure) => rejects.push((row.line(), failure.message)),
            }
            progress(table.progress());
        }
        crate::card_types::share(&context.home, host);
        Ok(self.report(issued, skipped, &rejects))
    }

    fn report(&self, issued: u64, skipped: u64, rejects: &[(u64, String)]) -> Report {
        let (file, rejected) = (self.file.display(), rejects.len());
        let mut lines: Vec<_> = (rejects.iter())
            .map(|(line, cause)| {
                tr!("{file}, line {line}: {cause}", "{file} 第 {line} 行：{cause}")
            })
            .collect();
        lines.push(tr!(
            "{issued} issued, {skipped} issued before, {rejected} rejected",
            "发行 {issued} 张，此前已发行 {skipped} 张，拒绝 {rejected} 行"
        ));
        let rejects: Vec<_> =
            rejects.iter().map(|(line, cause)| json!({ "line": line, "cause": cause })).collect();
        let json = json!({ "issued": issued, "skipped": skipped, "rejected": rejected, "rejects": rejects });
        let report = Report::new(json, lines.join("\n"));
        match rejected {
            0 => report,
            _ => report.failing(Failure::new(
                Exit::Declined,
                tr!("{rejected} rejected", "{rejected} 行被拒绝"),
            )),
        }
    }
}

impl Batch<'_> {
    /// Gives false for a card that an earlier run has made.
    fn issue(&mut self, row: Row<'_>) -> Result<bool> {
        let card = self.particulars(row)?;
        let serial = card.serial;
        let first = *self.seen.entry(serial).or_insert(row.line());
        if first != row.line() {
            return Err(Failure::input(tr!(
                "card {serial} is also on line {first}",
                "卡号 {serial} 已出现在第 {first} 行"
            )));
        }
        let path = self.roster.out.join(format!("{serial}.card"));
        if path.exists() {
            let has_expiry = row.cell(3)?.filled().is_some();
            let is_same = |known: pboc_host::Card| {
                known.holder == card.name && (!has_expiry || known.expiry == Some(card.expiry))
            };
            let differs = || {
                Failure::input(tr!(
                    "card {serial} exists with another name or expiry date, and is left as it is",
                    "卡片 {serial} 已存在且姓名或有效期不同，未作改动"
                ))
            };
            return self
                .host
                .card(serial)
                .is_ok_and(|known| is_same(known.card))
                .then_some(false)
                .ok_or_else(differs);
        }
        let target = Target::File { path: &path, overwrite: false };
        issue(self.context, self.host, &self.profile, &card, &target).map(|()| true)
    }

    fn particulars(&self, row: Row<'_>) -> Result<Particulars> {
        let mut card = numbered(self.profile.kind(), &row.cell(0)?.code()?, pboc_io::now().date())?;
        card.cipher = self.roster.cipher;
        card.name = row.cell(1)?.text().split_whitespace().collect::<Vec<_>>().join(" ");
        card.id_number = row.cell(2)?.code()?;
        (card.enterprise, card.employee_id) =
            (self.roster.enterprise.unwrap_or_default(), row.cell(5)?.code()?);
        if let Some(expiry) = row.cell(3)?.filled() {
            card.expiry = secret("expiry", expiry.date()?.to_string().parse())?;
            card.start = card.start.min(card.expiry);
        }
        let digits = self.roster.pin_digits.into();
        let own = row
            .cell(4)?
            .filled()
            .map(|pin| secret("pin", format!("{:0>digits$}", pin.text()).parse()));
        card.pin = own.transpose()?.or_else(|| self.pin.clone()).or(card.pin);
        Ok(card)
    }
}
