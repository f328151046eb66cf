//! `pboc refund` and `pboc undo-load`.

use crate::issuer::Office;
use clap::Args;
use pboc_core::Amount;
use pboc_crypto::Mac;
use pboc_host::office::{self, Once, Refunded, Undoing};
use pboc_proto::TerminalId;
use pboc_terminal::ecard::{Price, WalletOrder};
use pboc_terminal::journal::{Purpose, Reference};
use pboc_terminal::{Decline, Outcome, Receipt};
use serde_json::json;

use super::counter::{Counter, CounterArgs};
use super::repeat_note;
use super::unfinished::Unfinished;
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
    /// Your own name for this. Run again with it, the command undoes no other load
    #[arg(long, value_name = "TEXT")]
    reference: Option<String>,
    #[command(flatten)]
    counter: CounterArgs,
}

impl Refund {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let amount = positive(self.amount)?;
        let office = self.counter.office(context)?;
        self.counter.serve(context, |counter| {
            let mut task =
                office::Refund::new(counter.catch_up()?, counter.terminal.id(), amount, "");
            task.sale.clone_from(&self.sale);
            let unfinished = Unfinished::of(context, "refund", task.serial);
            task.reference = unfinished.reference(self.reference.as_deref(), &task)?;
            unfinished
                .end_unless_cut_short(office.perform(&task).and_then(|it| report(counter, &it)))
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
        self.counter.serve(context, |counter| {
            let mut task =
                office::UndoLoad::new(counter.catch_up()?, counter.terminal.id(), amount, "");
            task.loaded_at = self.loaded_at;
            let unfinished = Unfinished::of(context, "undo-load", task.serial);
            task.reference = unfinished.reference(self.reference.as_deref(), &task)?;
            unfinished.end_unless_cut_short(undo(counter, &office, task).map(describe_undoing))
        })
    }
}

fn undo(
    counter: &mut Counter<'_, '_>,
    office: &Office,
    mut task: office::UndoLoad,
) -> Result<Once<Undoing>> {
    let found = office.perform(&task)?;
    if found.is_repeat {
        return Ok(found);
    }
    counter.terminal.set_reference(Some(Reference::of_undoing(&found.answer.load)));
    if counter.terminal.repeated(Purpose::Sale)?.is_none() {
        task.balance = Some(counter.state_balance(found.answer.pocket)??);
        office.perform(&task)?;
    }
    task.paid_back = Some(pay_back(counter, &found.answer)?);
    counter.terminal.upload()?;
    office.perform(&task)
}

fn describe_undoing(Once { answer: undone, is_repeat, .. }: Once<Undoing>) -> Report {
    let amount = undone.pocket.unit.show(undone.amount, lang());
    let mut lines = vec![if undone.to_account {
        tr!("Took {amount} off the card, back to its account", "已从卡内扣回 {amount}，退回账户")
    } else {
        tr!(
            "Took {amount} off the card: give back what was paid for it",
            "已从卡内扣回 {amount}：请退还已收的款项"
        )
    }];
    lines.extend(is_repeat.then(repeat_note));
    let mut json = json!(undone);
    json["repeated"] = json!(is_repeat);
    Report::new(json, lines.join("\n"))
}

/// Gives the purchase's TAC. Under its reference, the card pays once.
fn pay_back(counter: &mut Counter<'_, '_>, undoing: &Undoing) -> Result<Mac> {
    let Undoing { pocket, amount, .. } = *undoing;
    let wants_pin = |outcome: &Outcome| *outcome == Outcome::Declined(Decline::PinNeeded);
    let outcome = counter.with_pin(wants_pin, |terminal, card, pin| match pocket.wallet {
        Some(wallet) => {
            let price = Price { money: Some(amount), uses: Some(amount.fen()) };
            terminal.ecard_purchase(card, &WalletOrder::only(wallet, pocket.unit), price)
        }
        None => terminal.purchase(card, pocket.account, amount, pin),
    })?;
    match verdict(&outcome, "pboc recover") {
        (_, Some(&Receipt { tac: Some(tac), .. }), None) => Ok(tac),
        (.., Some(failure)) => Err(failure),
        _ => Err(Failure::new(
            Exit::Fault,
            tr!(
                "the card has paid the load back, but has lost the proof: see `pboc audit`",
                "卡片已扣回该笔圈存，但交易认证已被覆盖：详见 `pboc audit`"
            ),
        )),
    }
}
