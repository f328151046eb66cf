//! Slips and totals, for a person and for a program.

use pboc_core::text::printable;
use pboc_proto::bank::pos::{Tally, Totals};
use serde_json::{Value, json};

use super::memory::{Memory, Slip, Standing};
use crate::commands::operator::{row, table};
use crate::context::{lang, tr};

pub(super) fn json(memory: &Memory, slip: &Slip) -> Value {
    let standing = match slip.standing {
        Standing::ToReverse(_) => "to_reverse",
        Standing::ToSend => "to_send",
        Standing::Approved => "approved",
        Standing::Rejected(_) => "rejected",
        Standing::NotReversed(_) => "not_reversed",
        Standing::InDoubt => "in_doubt",
    };
    json!({
        "kind": slip.kind,
        "batch": memory.batch,
        "trace": slip.trace,
        "pan": slip.pan,
        "amount_fen": slip.amount,
        "reference": slip.given.reference,
        "authorisation_code": slip.given.authorisation_code,
        "date": slip.given.date,
        "standing": standing,
    })
}

pub(super) fn receipt(memory: &Memory, slip: &Slip) -> String {
    let Slip { amount, pan, trace, .. } = slip;
    let (kind, batch, standing) = (slip.kind.name(lang()), memory.batch, standing(slip));
    let mut line = tr!(
        "{kind} of {amount}, card {pan}: {standing}\nBatch {batch}, trace number {trace}",
        "{kind} {amount}，卡号 {pan}：{standing}\n批次号 {batch}，流水号 {trace}"
    );
    if let Some(reference) = slip.given.reference.as_deref().map(printable) {
        line += &tr!(", reference {reference}", "，参考号 {reference}");
    }
    line
}

fn standing(slip: &Slip) -> String {
    match slip.standing {
        Standing::ToReverse(_) => tr!("failed; its reversal waits", "失败，待冲正"),
        Standing::ToSend => tr!("approved; not yet sent", "成功，待上送"),
        Standing::Approved => tr!("approved", "成功"),
        Standing::Rejected(code) => {
            tr!("paid, but refused by the host ({code})", "已扣款，但主机拒绝（{code}）")
        }
        Standing::NotReversed(code) => {
            tr!("failed, and its reversal was refused ({code})", "失败，且冲正被拒绝（{code}）")
        }
        Standing::InDoubt => tr!("the card may have paid", "卡片可能已扣款"),
    }
}

pub(super) fn list<'a>(slips: impl Iterator<Item = &'a Slip>) -> String {
    let rows = slips.map(|slip| {
        let reference = slip.given.reference.as_deref().unwrap_or_default();
        row![slip.trace, slip.kind.name(lang()), slip.pan, slip.amount, reference, standing(slip)]
    });
    table(&tr!("Trace|Kind|Card|>Yuan|Reference|State", "流水号|类型|卡号|>元|参考号|状态"), rows)
}

/// Each party's totals, under its name.
pub(super) fn totals(parties: &[(String, Totals)]) -> String {
    let rows = parties.iter().map(|(name, totals @ Totals { debits, credits })| {
        let Tally { count, amount } = debits;
        row![name, count, amount, credits.count, credits.amount, totals.net()]
    });
    table(&tr!("|>Debits|>Yuan|>Credits|>Yuan|>Net", "|>借记笔数|>元|>贷记笔数|>元|>净额"), rows)
}
