//! `pboc refund` and `pboc undo-load`.

use clap::Args;
use pboc_core::Amount;
use pboc_host::office::{self, Once, Refunded, Undoing};
use pboc_proto::TerminalId;
use pboc_terminal::ecard::{Price, WalletOrder};
use pboc_terminal::journal::Purpose;
use pboc_terminal::{Decline, Outcome};
use serde_json::json;

use super::counter::{Counter, CounterArgs};
use super::{fresh_reference, repeat_note};
use crate::args::{positive, typed};
use crate::commands::operator::terminal;
use crate::commands::transact::verdict;
use crate::context::{Context, lang, tr};
use crate::report::{Exit, Failure, Report, Result};

#[derive(Args)]
pub(crate) struct Refund {
    /// Yuan, such as 12.50. For a wallet that counts uses, how many
    #[arg(value_parser = typed::<Amount>, allow_negative_numbers = true)]
    amount: Amount,
    /// The TAC on the sale's receipt, or the number of an online purchase [default: the card's last sale at this terminal]
    #[arg(long, value_name = "ID")]
    sale: Option<String>,
    /// Your own name for this refund. Run again with it, the command refunds no more
    #[arg(long, value_name = "TEXT")]
    reference: Option<String>,
    #[command(flatten)]
    counter: CounterArgs,
}

#[derive(Args)]
pub(crate) struct UndoLoad {
    /// The load's amount in yuan. For a wallet that counts uses, how many
    #[arg(value_parser = typed::<Amount>, allow_negative_numbers = true)]
    amount: Amount,
    /// The terminal that made the load [default: this one]
    #[arg(long, value_name = "TERMINAL", value_parser = terminal)]
    loaded_at: Option<TerminalId>,
    #[command(flatten)]
    counter: CounterArgs,
}

impl Refund {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let amount = positive(self.amount)?;
        let office = self.counter.office(context)?;
        self.counter.serve(context, |counter| {
            // The ledger knows the retry of a torn refund by its collection, which must stay open.
            let serial = counter.catch_up_if(|torn| torn.purpose() != Purpose::Collection)?;
            let reference = self.reference.clone().unwrap_or_else(fresh_reference);
            let mut task = office::Refund::new(serial, counter.terminal.id(), amount, &reference);
            task.sale.clone_from(&self.sale);
            task.may_be_retry = self.reference.is_none();
            report(counter, &office.perform(&task)?)
        })
    }
}

/// The refund is booked, so a failure from here on only delays it.
fn report(counter: &mut Counter<'_, '_>, refund: &Once<Refunded>) -> Result<Report> {
    let Refunded { sale, unit, amount, left, to_account, .. } = &refund.answer;
    let [amount, left] = [amount, left].map(|it| unit.show(*it, lang()));
    let mut lines = vec![tr!(
        "Refunded {amount} of sale {sale}; {left} of it is left",
        "消费 {sale} 已退款 {amount}，尚可退 {left}"
    )];
    lines.extend(refund.is_repeat.then(repeat_note));
    let mut json = json!(refund.answer);
    json["repeated"] = json!(refund.is_repeat);
    if *to_account {
        lines.push(tr!("It went to the account that paid", "已退回原付款账户"));
        return Ok(Report::new(json, lines.join("\n")));
    }
    let failure = match counter.collect() {
        Ok(collected) => {
            lines.extend(collected.lines);
            json["collection"] = collected.json;
            collected.failure
        }
        Err(failure) => Some(failure),
    };
    let advice = tr!(
        "The refund stands, and waits for the card: `pboc collect` puts it there.",
        "退款已入账，等待卡片领取：可运行 `pboc collect`。"
    );
    let report = Report::new(json, lines.join("\n"));
    Ok(match failure {
        Some(failure) => report.failing(Failure::new(Exit::Fault, failure.message).advise(advice)),
        None => report,
    })
}

impl UndoLoad {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let amount = positive(self.amount)?;
        let office = self.counter.office(context)?;
        let undone = self.counter.serve(context, |counter| {
            let mut task =
                office::UndoLoad::new(counter.catch_up()?, counter.terminal.id(), amount);
            task.loaded_at = self.loaded_at;
            let undoing = office.perform(&task)?;
            if undoing.is_done {
                return Ok(undoing);
            }
            pay_back(counter, &undoing)?;
            counter.terminal.upload()?;
            office.perform(&task)
        })?;
        if !undone.is_done {
            let why = tr!(
                "the card has paid the load back, but the issuer has not taken that record: see `pboc rejects`",
                "卡片已扣回该笔圈存，但发卡方未接受该记录：详见 `pboc rejects`"
            );
            return Err(Failure::new(Exit::Fault, why));
        }
        let amount = undone.pocket.unit.show(undone.amount, lang());
        let text = if undone.to_account {
            tr!(
                "Took {amount} off the card, back to its account",
                "已从卡内扣回 {amount}，退回账户"
            )
        } else {
            tr!(
                "Took {amount} off the card: give back what was paid for it",
                "已从卡内扣回 {amount}：请退还已收的款项"
            )
        };
        Ok(Report::new(undone, text))
    }
}

fn pay_back(counter: &mut Counter<'_, '_>, undoing: &Undoing) -> Result<()> {
    let Undoing { pocket, amount, .. } = *undoing;
    let wants_pin = |outcome: &Outcome| *outcome == Outcome::Declined(Decline::PinNeeded);
    let outcome = counter.with_pin(wants_pin, |terminal, card, pin| match pocket.wallet {
        Some(wallet) => {
            let price = Price { money: Some(amount), uses: Some(amount.fen()) };
            terminal.ecard_purchase(card, &WalletOrder::only(wallet, pocket.unit), price)
        }
        None => terminal.purchase(card, pocket.account, amount, pin),
    })?;
    let (_, _, failure) = verdict(&outcome, "pboc undo-load");
    failure.map_or(Ok(()), Err)
}
