//! `pboc card issue-roster`.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::{ArgGroup, Args};
use pboc_core::Explain;
use pboc_crypto::{Cipher, Pin};
use pboc_host::table::{Column, Row, Table};
use pboc_host::{Detail, EarlierIssue, ErrorKind, Host};
use pboc_proto::Serial;
use pboc_terminal::Party;
use pboc_terminal::personalise::{Kind, Particulars, Profile, Script};
use serde_json::json;

use super::output::{make_folder, progress};
use crate::args::{PinArg, secret, typed};
use crate::commands::card::{Target, issue, load_profile, numbered};
use crate::context::{Context, lang, tr};
use crate::devices::{CardName, Slot};
use crate::report::{Exit, Failure, Report, Result, warn, warn_of_hidden};

/// How long to wait for each blank card, unless `--wait` says.
const PATIENCE: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(200);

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
const NUMBER: usize = 0;
const NAME: usize = 1;
const ID_NUMBER: usize = 2;
const EXPIRY: usize = 3;
const PIN: usize = 4;
const EMPLOYEE_ID: usize = 5;

#[derive(Args)]
#[command(group(ArgGroup::new("target").required(true)))]
#[command(mut_arg("pin", |pin| pin.help("The PIN of a card whose row has none [default: 123456]")))]
pub(crate) struct Roster {
    /// CSV or xlsx with the column number, and any of name, id_number, expiry, pin and employee_id
    file: PathBuf,
    /// The folder for the images, each named after its serial number
    #[arg(long, value_name = "DIR", group = "target")]
    out: Option<PathBuf>,
    /// Personalise the blank cards that are put here, one after another
    #[arg(long, value_name = "CARD", group = "target")]
    card: Option<CardName>,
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
    /// The same for each employee id, and whether that row had a name or an identity number.
    employees: HashMap<String, (u64, bool)>,
    tally: Tally,
}

#[derive(Default)]
struct Tally {
    issued: u64,
    skipped: u64,
    /// Those of the skipped whose row has a secret that the ledger cannot compare.
    uncompared: u64,
    rejects: Vec<(u64, String)>,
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
        let mut table = Table::open_people(&self.file, COLUMNS)?;
        warn_of_hidden(table.hidden_sheets());
        if let unused @ [_, ..] = table.unused_headings() {
            warn(tr!("these columns are not used: {}", "以下各列未被使用：{}", unused.join(", ")));
        }
        if let Some(folder) = &self.out {
            make_folder(folder)?;
        }
        let mut batch = Batch {
            roster: &self,
            context,
            host,
            profile,
            pin: self.pin.given()?,
            seen: HashMap::new(),
            employees: HashMap::new(),
            tally: Tally::default(),
        };
        let ended = batch.run(&mut table);
        crate::card_types::share(&context.home, host);
        match ended {
            Ok(()) => Ok(self.report(&batch.tally)),
            // The clerk needs to know how far the pile has come.
            Err(failure) if self.card.is_some() => Ok(self.report(&batch.tally).failing(failure)),
            Err(failure) => Err(failure),
        }
    }

    fn report(&self, Tally { issued, skipped, uncompared, rejects }: &Tally) -> Report {
        if *uncompared > 0 {
            warn(tr!(
                "cards whose id_number and pin the ledger does not know, and has not compared: {uncompared}",
                "有 {uncompared} 张卡的证件号码和密码不在账本中，未作比对"
            ));
        }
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
    /// A bad row does not stop the others. A card that fails does, since the next would too.
    fn run(&mut self, table: &mut Table) -> Result<()> {
        let mut progress = progress(tr!("Issuing", "正在发卡"));
        while let Some(row) = table.next_row()? {
            let line = row.line();
            match self.take(row) {
                Ok(()) => {}
                Err(failure) if failure.exit == Exit::Fault => {
                    return Err(failure.at(tr!("line {line}", "第 {line} 行")));
                }
                Err(failure) => self.tally.rejects.push((line, failure.message)),
            }
            if self.roster.card.is_none() {
                progress(table.progress());
            }
        }
        Ok(())
    }

    fn take(&mut self, row: Row<'_>) -> Result<()> {
        let card = self.particulars(row)?;
        let serial = card.serial;
        let first = *self.seen.entry(serial).or_insert(row.line());
        if first != row.line() {
            return Err(Failure::input(tr!(
                "card {serial} is also on line {first}",
                "卡号 {serial} 已出现在第 {first} 行"
            )));
        }
        let twin = self.nameless_twin(&card, row.line());
        let image = self.roster.out.as_ref().map(|folder| folder.join(format!("{serial}.card")));
        if let Some(earlier) = self.earlier_issue(&card)? {
            let has_image = image.is_some_and(|path| path.exists());
            return self.skip(row, serial, &earlier, has_image);
        }
        if let Some(first) = twin
            && !self.host.script(&self.profile, &card)?.wallets().is_empty()
        {
            let id = &card.employee_id;
            return Err(Failure::input(tr!(
                "employee id {id} is also on line {first}, and no name shows that it is the same person",
                "工号 {id} 已出现在第 {first} 行，且没有姓名可证明是同一人"
            )));
        }
        if let Some(path) = &image {
            let target = Target::File { path, overwrite: false };
            issue(self.context, self.host, &self.profile, &card, &target)?;
        }
        if let Some(place) = &self.roster.card {
            self.personalise_next(place, &card)?;
        }
        self.tally.issued += 1;
        Ok(())
    }

    /// An earlier line with this employee id, if the register could not tell whether the two are
    /// one person.
    fn nameless_twin(&mut self, card: &Particulars, line: u64) -> Option<u64> {
        if card.employee_id.is_empty() {
            return None;
        }
        let is_named = !card.name.is_empty() || !card.id_number.is_empty();
        let entry = self.employees.entry(card.employee_id.clone());
        let (first, was_named) = *entry.or_insert((line, is_named));
        (first != line && !(was_named && is_named)).then_some(first)
    }

    fn earlier_issue(&self, card: &Particulars) -> Result<Option<EarlierIssue>> {
        // Making a script takes long for a bank card, so a new number goes without.
        match self.host.card(card.serial) {
            Err(fault) if fault.kind() == ErrorKind::Storage => Err(fault.into()),
            Err(_) => Ok(None),
            Ok(_) => Ok(self.host.earlier_issue(&self.host.script(&self.profile, card)?)?),
        }
    }

    /// Passes over a card that an earlier run has made as the row has it, wherever it is now.
    fn skip(
        &mut self,
        row: Row<'_>,
        serial: Serial,
        earlier: &EarlierIssue,
        has_image: bool,
    ) -> Result<()> {
        if earlier.was_cut_short && !has_image {
            return Err(Failure::input(tr!(
                "the issue of card {serial} was cut short: if no card works, run `pboc card unregister {serial}` and then the roster again",
                "卡片 {serial} 的发行曾被中断：如果没有可用的卡，请运行 `pboc card unregister {serial}`，再重新运行名册"
            )));
        }
        let has = |column| row.cell(column).is_ok_and(|cell| cell.filled().is_some());
        // These two have defaults that change from run to run.
        let is_stated = |detail: &&Detail| match detail {
            Detail::Expiry => has(EXPIRY),
            Detail::Pin => has(PIN),
            _ => true,
        };
        let stated = earlier.differences.iter().filter(is_stated);
        let columns = Vec::from_iter(stated.map(|detail| detail.explain(lang()))).join(", ");
        if !columns.is_empty() {
            return Err(Failure::input(tr!(
                "card {serial} exists with another {columns}, and is left as it is",
                "卡片 {serial} 已存在且{columns}不同，未作改动"
            )));
        }
        self.tally.skipped += 1;
        if !earlier.knows_secrets && (has(ID_NUMBER) || has(PIN)) {
            self.tally.uncompared += 1;
        }
        Ok(())
    }

    fn personalise_next(&self, place: &CardName, card: &Particulars) -> Result<()> {
        let script = self.host.script(&self.profile, card)?;
        let whose = format!("{} {}", card.serial, card.name);
        let whose = whose.trim_end();
        warn(tr!("present a blank card for {whose}", "请为 {whose} 放一张空白卡"));
        let as_fault = |failure: Failure| Failure::new(Exit::Fault, failure.message);
        self.await_blank(place, &script).map_err(as_fault)?;
        let target = Target::Card { name: place, erase: false };
        match issue(self.context, self.host, &self.profile, card, &target) {
            Ok(()) => warn(tr!("take the card of {whose}", "请取走 {whose} 的卡")),
            // The register has refused the row, and the card is still blank.
            Err(failure) if failure.exit == Exit::BadInput => {
                warn(tr!("no card for {whose}: {}", "未给 {whose} 发卡：{}", failure.message));
                return Err(failure);
            }
            Err(failure) => return Err(as_fault(failure)),
        }
        Ok(())
    }

    /// The card before is not blank any more, so it is never written twice.
    fn await_blank(&self, place: &CardName, script: &Script) -> Result<()> {
        let patience = if self.context.wait.is_zero() { PATIENCE } else { self.context.wait };
        let started = Instant::now();
        loop {
            let is_used = Slot::open(self.context, place, Party::Card).and_then(|mut slot| {
                slot.wait_for(Duration::ZERO);
                Ok(script.would_erase(&mut slot)?)
            });
            let why = match is_used {
                Ok(false) => return Ok(()),
                Ok(true) => tr!("the one there is not blank", "放着的卡不是空白卡"),
                // A card that is being put down or taken away fails in many ways.
                Err(failure) => failure.message,
            };
            if started.elapsed() >= patience {
                return Err(Failure::input(tr!(
                    "no blank card came ({why}): run the roster again to go on",
                    "没有等到空白卡（{why}）：重新运行名册即可继续"
                )));
            }
            std::thread::sleep(POLL);
        }
    }

    fn particulars(&self, row: Row<'_>) -> Result<Particulars> {
        let mut card =
            numbered(self.profile.kind(), &row.cell(NUMBER)?.code()?, crate::clock::now().date())?;
        card.cipher = self.roster.cipher;
        card.name = row.cell(NAME)?.name()?;
        card.id_number = row.cell(ID_NUMBER)?.code()?;
        (card.enterprise, card.employee_id) =
            (self.roster.enterprise.unwrap_or_default(), row.cell(EMPLOYEE_ID)?.code()?);
        if let Some(expiry) = row.cell(EXPIRY)?.filled() {
            card.expiry = secret("expiry", expiry.date()?.to_string().parse())?;
            card.start = card.start.min(card.expiry);
        }
        let digits = self.roster.pin_digits.into();
        let own = row
            .cell(PIN)?
            .filled()
            .map(|pin| secret("pin", format!("{:0>digits$}", pin.text()).parse()));
        card.pin = own.transpose()?.or_else(|| self.pin.clone()).or(card.pin);
        Ok(card)
    }
}
