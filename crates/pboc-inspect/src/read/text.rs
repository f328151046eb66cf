//! A card's contents, for a person.

use pboc_core::{Explain, Lang, say};

use super::{Application, Contents, LogEntry};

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
            let title = format!(
                "\n{}{blocked}  {}  {label}",
                application.scheme.name(lang),
                application.aid
            );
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
    fn facts(&self, lang: Lang) -> impl Iterator<Item = String> {
        let facts = [
            ("Number", "卡号", shown(&self.number)),
            ("Holder", "持卡人", shown(&self.holder)),
            ("Holder type", "卡种", shown(&self.holder_type)),
            ("Number plate", "车牌号码", shown(&self.plate)),
            ("City code", "城市代码", shown(&self.city)),
            ("Terminal", "终端机编号", shown(&self.terminal)),
            ("Valid from", "启用日期", shown(&self.start)),
            ("Valid to", "有效日期", shown(&self.expiry)),
            ("Balance", "余额", shown(&self.balance)),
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
            say!(lang, "Wallet {index}: {balance}{locked}", "钱包 {index}：{balance}{locked}")
        });
        let facts = facts
            .into_iter()
            .filter_map(move |(en, zh, value)| Some(say!(lang, "{en}: {}", "{zh}：{}", value?)));
        facts.chain(wallets)
    }

    fn histories(&self, lang: Lang) -> impl Iterator<Item = String> {
        let mut lines = Vec::new();
        lines.extend((!self.log.is_empty()).then(|| say!(lang, "Transactions:", "交易记录：")));
        lines.extend(self.log.iter().map(|entry| self.log_line(entry, lang)));
        lines.extend((!self.trips.is_empty()).then(|| say!(lang, "Trips:", "行程记录：")));
        lines.extend(self.trips.iter().map(|trip| {
            let place =
                say!(lang, "city {}, station {}", "城市 {}，站点 {}", trip.city, trip.station);
            format!("  {}  {:>10}  {} {}  {place}", trip.at, trip.amount, trip.mode, trip.name)
        }));
        lines.into_iter()
    }

    fn log_line(&self, entry: &LogEntry, lang: Lang) -> String {
        let amount = entry.unit.show(entry.amount, lang);
        format!(
            "  {}  {amount:>10}  {}  {}",
            shown(&entry.at).unwrap_or_default(),
            entry.name,
            entry.terminal
        )
    }
}
