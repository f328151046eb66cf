//! A card's contents, for a person.

use pboc_core::{Explain, Lang, say};

use super::{Application, Contents, LogEntry, Record, Trip};
use crate::exchange::hex;
use crate::scheme::T_UNION_CASH_AID;

/// Several lines.
impl Explain for Contents {
    fn explain(&self, lang: Lang) -> String {
        let mut lines = vec![format!("ATR {}", self.atr)];
        if self.applications.is_empty() {
            lines.push(say!(lang, "No application was found.", "未找到任何应用。"));
        }
        for application in &self.applications {
            let label = application.label.as_deref().unwrap_or_default();
            let blocked =
                if application.blocked { lang.pick("  (blocked)", "（已锁定）") } else { "" };
            let title =
                format!("\n{}{blocked}  {}  {label}", application.title(lang), application.aid);
            lines.push(title.trim_end().into());
            lines.extend(
                application
                    .facts(lang)
                    .chain(application.histories(lang))
                    .map(|line| format!("  {line}")),
            );
        }
        lines.join("\n")
    }
}

fn shown<T: ToString>(value: &Option<T>) -> Option<String> {
    value.as_ref().map(T::to_string)
}

impl Application {
    fn title(&self, lang: Lang) -> &'static str {
        if self.aid == hex(T_UNION_CASH_AID) {
            return lang.pick("China T-Union electronic cash", "交通联合电子现金");
        }
        self.scheme.name(lang)
    }

    fn facts(&self, lang: Lang) -> impl Iterator<Item = String> {
        let balance = self.balance.map(|balance| format!("{}{balance}", self.currency.prefix()));
        let facts = [
            ("Card type", "卡类型", shown(&self.card_type)),
            ("Number", "卡号", shown(&self.number)),
            ("Holder", "持卡人", shown(&self.holder)),
            ("Holder type", "卡种", shown(&self.holder_type)),
            ("Number plate", "车牌号码", shown(&self.plate)),
            ("City code", "城市代码", shown(&self.city)),
            ("Terminal", "终端机编号", shown(&self.terminal)),
            ("Valid from", "启用日期", shown(&self.start)),
            ("Valid to", "有效日期", shown(&self.expiry)),
            ("Balance", "余额", balance),
            ("Deposit", "存折余额", shown(&self.deposit)),
            ("Overdraw limit", "透支限额", shown(&self.overdraw_limit)),
            ("Overdrawn", "已透支", shown(&self.overdrawn)),
            ("Ceiling", "余额上限", shown(&self.ceiling)),
            ("Transactions (ATC)", "交易计数器", shown(&self.atc)),
            ("PIN tries left", "PIN 剩余次数", shown(&self.pin_tries)),
        ];
        let wallets = self.wallets.iter().map(move |wallet| {
            let locked = if wallet.locked { lang.pick(", locked", "，已锁定") } else { "" };
            let (index, balance) = (wallet.sub_application, wallet.unit.show(wallet.balance, lang));
            let doubt = match wallet.unit_known {
                true => "",
                false => lang.pick(", if it counts money", "（如为金额钱包）"),
            };
            say!(
                lang,
                "Wallet {index}: {balance}{doubt}{locked}",
                "钱包 {index}：{balance}{doubt}{locked}"
            )
        });
        let locked = (self.locked_wallets.iter())
            .map(move |index| say!(lang, "Wallet {index}: locked", "钱包 {index}：已锁定"));
        let facts = facts
            .into_iter()
            .filter_map(move |(en, zh, value)| Some(say!(lang, "{en}: {}", "{zh}：{}", value?)));
        facts.chain(wallets).chain(locked)
    }

    fn histories(&self, lang: Lang) -> impl Iterator<Item = String> {
        let mut lines = Vec::new();
        lines.extend((!self.log.is_empty()).then(|| say!(lang, "Transactions:", "交易记录：")));
        lines.extend(self.log.iter().map(|entry| self.log_line(entry, lang)));
        lines.extend((!self.trips.is_empty()).then(|| say!(lang, "Trips:", "行程记录：")));
        lines.extend(self.trips.iter().map(|trip| trip.text(lang)));
        lines.extend(self.records.iter().flat_map(|record| record.lines(lang)));
        lines.into_iter()
    }

    fn log_line(&self, entry: &LogEntry, lang: Lang) -> String {
        let amount = format!("{}{}", self.currency.prefix(), entry.unit.show(entry.amount, lang));
        format!(
            "  {}  {amount:>10}  {}  {}",
            shown(&entry.at).unwrap_or_default(),
            entry.name,
            entry.terminal
        )
    }
}

impl Trip {
    fn text(&self, lang: Lang) -> String {
        let Self { at, amount, mode, name, city, line, stop, terminal, balance, .. } = self;
        let details = say!(
            lang,
            "city {city}, line {line}, station {stop}, terminal {terminal}, balance {balance}",
            "城市 {city}，线路 {line}，站点 {stop}，终端 {terminal}，余额 {balance}"
        );
        format!("  {at}  {amount:>10}  {mode} {name}  {details}")
    }
}

impl Record {
    /// A field that shows only zeros has no line.
    fn lines(&self, lang: Lang) -> Vec<String> {
        let Self { file, number, name, .. } = self;
        let mut lines = vec![say!(
            lang,
            "File {file}, record {number} ({name}):",
            "文件 {file}，记录 {number}（{name}）："
        )];
        for field in &self.fields {
            let shown = if field.value.is_empty() { &field.raw } else { &field.value };
            if shown.bytes().any(|digit| digit != b'0') {
                lines.push(say!(lang, "  {}: {shown}", "  {}：{shown}", field.name));
            }
        }
        lines
    }
}
