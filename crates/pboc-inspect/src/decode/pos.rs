//! The parts of a POS terminal's fields 48, 60, 61 and 62.

use pboc_core::{Lang, say, text};
use pboc_proto::bank::pos::download::{MORE, NOTHING, Parameter, WHOLE};
use pboc_proto::bank::pos::{
    BatchItem, BatchTotals, Details, Kind, Network, Reconciliation, Tally, Totals, field,
};

use super::objects;
use crate::Field;

/// What gives a message's fields their meaning.
#[derive(Clone, Copy)]
pub(super) struct Purpose {
    pub(super) kind: Option<Kind>,
    pub(super) network: Option<Network>,
    pub(super) is_answer: bool,
}

impl Purpose {
    /// `None` if the field has no parts in this message, or does not have their form.
    pub(super) fn parts(
        self,
        number: u8,
        value: &[u8],
        digits: Option<&str>,
        lang: Lang,
    ) -> Option<Vec<Field>> {
        match number {
            field::BATCH_DATA => self.batch_data(digits?, lang),
            field::DETAILS => self.details(Details(digits?), lang),
            field::ORIGINAL => original(digits?, lang),
            field::PAYLOAD => self.download(value, lang),
            _ => None,
        }
    }

    fn batch_data(self, digits: &str, lang: Lang) -> Option<Vec<Field>> {
        match self.network? {
            Network::EndAfterAgreeing | Network::EndAfterDiffering => {
                let count: u32 = digits.parse().ok()?;
                Some(vec![part(lang.pick("items uploaded", "批上送笔数"), count)])
            }
            Network::Settlement => match BatchTotals::parse(digits) {
                Some(totals) => Some(halves(totals, lang)),
                None => {
                    Some(BatchItem::parse_list(digits)?.iter().map(|it| item(it, lang)).collect())
                }
            },
            _ => None,
        }
    }

    fn details(self, details: Details<'_>, lang: Lang) -> Option<Vec<Field>> {
        let type_code = details.type_code()?;
        let kind = self.kind.filter(|kind| kind.type_code() == type_code);
        let named = |code: &str, name: Option<&str>| match name {
            Some(name) => format!("{code} {name}"),
            None => code.into(),
        };
        let mut parts = vec![
            part(lang.pick("type", "交易类型码"), named(type_code, kind.map(|it| it.name(lang)))),
            part(lang.pick("batch", "批次号"), details.0.get(2..8)?),
        ];
        if let Some(code) = details.0.get(8..11) {
            let network = named(code, self.network.map(|network| network.name(lang)));
            parts.push(part(lang.pick("network code", "网络管理信息码"), network));
        }
        Some(parts)
    }

    fn download(self, value: &[u8], lang: Lang) -> Option<Vec<Field>> {
        let is_list = matches!(self.network?, Network::ListKeys | Network::ListAids);
        let is_fetch = matches!(self.network?, Network::FetchKey | Network::FetchAid);
        if self.network? == Network::Parameters {
            return Some(parameters(value, lang));
        }
        if self.is_answer && (is_list || is_fetch) {
            let (&flag, rest) = value.split_first()?;
            let meaning = match flag {
                NOTHING => lang.pick("nothing to give", "无数据"),
                MORE => lang.pick("ask again for the rest", "还有后续数据"),
                WHOLE | b'3' => lang.pick("that is all", "数据完整"),
                _ => "",
            };
            let flag = Field::new(lang.pick("flag", "标志"), &[flag], meaning);
            return Some([vec![flag], objects::fields(rest, lang)].concat());
        }
        if is_list {
            let received: u32 = str::from_utf8(value.get(1..)?).ok()?.parse().ok()?;
            return Some(vec![part(lang.pick("entries received", "已收到条数"), received)]);
        }
        is_fetch.then(|| objects::fields(value, lang))
    }
}

/// A part that is some of a field's digits, and so has no bytes of its own.
fn part(name: &str, value: impl ToString) -> Field {
    Field::new(name, &[], value.to_string())
}

fn halves(BatchTotals { domestic, foreign }: BatchTotals, lang: Lang) -> Vec<Field> {
    let tally =
        |Tally { count, amount }| say!(lang, "{count} for {amount}", "{count} 笔，{amount} 元");
    let half = |name, (Totals { debits, credits }, result): (Totals, Reconciliation)| {
        let result = match result {
            Reconciliation::Asked => lang.pick("asked", "请求对账"),
            Reconciliation::Agreed => lang.pick("agreed", "对账平"),
            Reconciliation::Differs => lang.pick("not agreed", "对账不平"),
            _ => lang.pick("an error", "出错"),
        };
        part(name, "").with(vec![
            part(lang.pick("debits", "借记"), tally(debits)),
            part(lang.pick("credits", "贷记"), tally(credits)),
            part(lang.pick("result", "对账应答代码"), result),
        ])
    };
    vec![
        half(lang.pick("domestic cards", "内卡"), domestic),
        half(lang.pick("foreign cards", "外卡"), foreign),
    ]
}

fn item(BatchItem { is_foreign, trace, pan, amount }: &BatchItem, lang: Lang) -> Field {
    let class =
        if *is_foreign { lang.pick("foreign card", "外卡") } else { lang.pick("card", "卡号") };
    let name = say!(lang, "trace number {trace}", "流水号 {trace}");
    part(&name, say!(lang, "{amount}, {class} {pan}", "{amount} 元，{class} {pan}"))
}

fn original(digits: &str, lang: Lang) -> Option<Vec<Field>> {
    let mut parts = vec![
        part(lang.pick("batch", "原批次号"), digits.get(..6)?),
        part(lang.pick("trace number", "原流水号"), digits.get(6..12)?),
    ];
    parts.extend(digits.get(12..16).map(|date| part(lang.pick("date", "原交易日期"), date)));
    Some(parts)
}

fn parameters(mut field: &[u8], lang: Lang) -> Vec<Field> {
    let mut parts = Vec::new();
    while let Some((parameter, value)) = Parameter::take(&mut field) {
        let is_text = parameter != Parameter::TRANSACTION_TYPES;
        let readable = if is_text { text::from_gbk(value) } else { String::new() };
        let name = format!("{} {}", parameter.code(), parameter.name(lang));
        parts.push(Field::new(name, value, readable));
    }
    // Only its code tells a parameter's length, so nothing can be read past an unknown one.
    if !field.is_empty() {
        parts.push(Field::new(lang.pick("unknown parameters", "未知参数"), field, ""));
    }
    parts
}
