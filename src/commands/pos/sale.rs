//! `pboc pos sale` and `pboc pos recover`.

use clap::Args;
use pboc_core::{Amount, CardLink, Hex, bcd};
use pboc_crypto::Pin;
use pboc_io::SystemRandom;
use pboc_proto::bank::pos::download;
use pboc_proto::bank::{AID_PREFIX, Objects, tags};
use pboc_terminal::bank::{Bank, Order, Refusal, Settings};
use pboc_terminal::{Decline, Outcome, Party, Receipt, Recovered, Tearing, Terminal};
use serde_json::json;

use super::line::refusal;
use super::memory::{Entry, Memory, Slip};
use super::{Pos, slips};
use crate::args::{PinArg, positive, typed};
use crate::commands::app::App;
use crate::commands::bank::{BankArgs, kept_authorities};
use crate::commands::presentation::Presentation;
use crate::commands::recover::describe;
use crate::commands::transact::verdict;
use crate::context::{Context, tr};
use crate::devices::{CardName, Slot};
use crate::report::{Failure, Report, Result, warn};

#[derive(Args)]
pub(crate) struct Sale {
    /// Yuan, such as 12.50
    #[arg(value_parser = typed::<Amount>, allow_negative_numbers = true)]
    amount: Amount,
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT, or tcp:HOST:PORT
    #[arg(long)]
    card: CardName,
    /// Pay from the account [default: with electronic cash if the card allows]
    #[arg(long)]
    online: bool,
    #[command(flatten)]
    bank: BankArgs,
    #[command(flatten)]
    pin: PinArg,
    /// Take the card away at the Nth exchange with it, after it has acted and before it answers
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    tear_at: Option<u32>,
}

#[derive(Args)]
pub(crate) struct Recover {
    /// The card of a torn sale
    #[arg(long, required_unless_present = "reset")]
    card: Option<CardName>,
    /// Stop waiting for every torn card, and leave their sales in doubt
    #[arg(long, conflicts_with = "card")]
    reset: bool,
}

impl Sale {
    pub(super) fn run(self, context: &Context, pos: &mut Pos) -> Result<Report> {
        let amount = positive(self.amount)?;
        let order = if self.online { Order::PayAccount(amount) } else { Order::Pay(amount) };
        self.pin.given()?;
        pos.acquirer.ensure_open_batch()?;
        let mut slot = Slot::open(context, &self.card, Party::Card)?;
        let unshown = pos.acquirer.memory.unshown_sales();
        if let Some(paid) = paid_already(&unshown, amount, &mut slot)? {
            return pos.show_again(paid);
        }
        let mut settings = settings(context, &pos.acquirer.memory)?;
        unshown.iter().for_each(|sale| warn(slips::receipt(&pos.acquirer.memory, sale)));
        settings.contactless = self.bank.is_contactless(&self.card, &mut slot)?;
        pos.acquirer.entry = if settings.contactless { Entry::Contactless } else { Entry::Contact };

        let flow = |terminal: &mut Terminal<'_, '_>, card: &mut dyn CardLink, pin: Option<&Pin>| {
            (App::Account, terminal.bank(card, order, pin, &settings, &mut SystemRandom))
        };
        let mut terminal = pos.terminal();
        let mut card = Tearing::at(self.tear_at.unwrap_or(u32::MAX), &mut slot);
        let presentation = Presentation { card: &self.card, pin: &self.pin, flow: &flow };
        let tapped = presentation.once(&mut terminal, &mut card);
        slot.conclude(&tapped.outcome, terminal.short_balance());
        let (recovered, last) = (terminal.take_recovered(), terminal.last_chip_data().clone());

        // The card has paid, so nothing that fails from here on may hide that.
        let mut slip = None;
        let kept = pos.take_from_journal().and_then(|()| match &tapped.outcome {
            Outcome::Approved(receipt) => pos.finish(receipt, last, &mut slip),
            _ => Ok(()),
        });
        pos.send_due_or_warn(kept);
        pos.mark_sales_shown();
        tapped.pin_prompt?;
        let slip = slip.and_then(|slip: Slip| pos.acquirer.memory.slip(slip.trace).cloned());
        Ok(report(&pos.acquirer.memory, &tapped.outcome, slip.as_ref(), &recovered))
    }
}

/// The sale that this one repeats, if the last command died after the same card had paid as much.
fn paid_already<'a>(
    unshown: &'a [Slip],
    amount: Amount,
    card: &mut dyn CardLink,
) -> Result<Option<&'a Slip>> {
    if unshown.iter().all(|sale| sale.amount != amount) {
        return Ok(None);
    }
    let particulars = Bank::open(card)?.particulars()?;
    let number = particulars.get(tags::PAN).or(particulars.get(tags::TRACK2));
    let digits = Hex(number.unwrap_or_default()).to_string();
    let pan = digits.split(['D', 'F']).next().and_then(|digits| digits.parse().ok());
    Ok(unshown.iter().find(|sale| sale.amount == amount && Some(sale.pan) == pan))
}

impl Pos {
    fn show_again(&mut self, sale: &Slip) -> Result<Report> {
        self.send_due_or_warn(Ok(()));
        self.acquirer.memory.mark_shown(|slip| slip.trace == sale.trace);
        self.acquirer.save()?;
        let mut report = self.report_slip(sale.trace);
        if let Some(json) = &mut report.json {
            json["outcome"] = json!("approved");
            json["settled"] = json!([]);
        }
        Ok(report)
    }

    /// The command's last step. If it fails, the sales are only shown once more.
    fn mark_sales_shown(&mut self) {
        self.acquirer.memory.mark_shown(|slip| slip.kind.is_debit());
        if let Err(failure) = self.acquirer.save() {
            warn(failure.message);
        }
    }

    /// Finds an approved sale's slip. One that went online gets the card's TC, for the upload.
    fn finish(&mut self, receipt: &Receipt, last: Objects, found: &mut Option<Slip>) -> Result<()> {
        let atc = receipt.counter.0.to_be_bytes();
        let is_this = |slip: &&Slip| {
            slip.card().is_some_and(|card| card.serial() == receipt.serial)
                && slip.chip.get(tags::ATC) == Some(&atc)
        };
        *found = self.acquirer.memory.slips.iter().rfind(is_this).cloned();
        let Some(slip) = found.as_mut().filter(|_| receipt.verified) else { return Ok(()) };
        slip.chip = last;
        self.acquirer.memory.put(slip.clone());
        self.acquirer.save()?;
        if slip.chip.get(tags::SCRIPT_RESULTS).is_some() {
            self.acquirer.send_script_notice(slip)?;
        }
        Ok(())
    }
}

/// The kernel has one set of limits and action codes, and takes those of the first UnionPay AID.
fn settings(context: &Context, memory: &Memory) -> Result<Settings> {
    let mut settings = Settings::default();
    settings.authorities = [memory.authorities.clone(), kept_authorities(&context.home)?].concat();
    settings.offer_sm = settings.authorities.iter().any(|key| key.exponent.is_empty());
    settings.objects.set(tags::TERMINAL_ID, &memory.setup.terminal);
    settings.objects.set(tags::DEVICE_SERIAL, &memory.setup.terminal);
    let sequence = bcd::encode::<4>(memory.next_trace().get().into());
    settings.objects.set(tags::SEQUENCE, sequence.unwrap_or_default());

    let is_unionpay = |parameters: &&Objects| {
        parameters.get(tags::TERMINAL_AID).is_some_and(|aid| aid.starts_with(AID_PREFIX))
    };
    let Some(parameters) = memory.applications.iter().find(is_unionpay) else {
        return Ok(settings);
    };
    let codes = &mut settings.action_codes;
    codes.default = parameters.read(download::ACTION_DEFAULT).unwrap_or(codes.default);
    codes.online = parameters.read(download::ACTION_ONLINE).unwrap_or(codes.online);
    codes.denial = parameters.read(download::ACTION_DENIAL).unwrap_or(codes.denial);
    settings.cash_limit = parameters.amount(tags::TERMINAL_CASH_LIMIT).unwrap_or(Amount::MAX);
    Ok(settings)
}

fn report(
    memory: &Memory,
    outcome: &Outcome,
    slip: Option<&Slip>,
    recovered: &[Recovered],
) -> Report {
    let (name, receipt, mut failure) = verdict(outcome, "pboc pos recover");
    if let Outcome::Declined(Decline::Bank(Refusal::ByIssuer(code))) = outcome {
        failure = Some(refusal(*code));
    }
    let mut lines: Vec<String> = recovered.iter().map(describe).collect();
    let mut json = slip.map_or_else(|| json!({}), |slip| slips::json(memory, slip));
    match (slip, receipt) {
        (Some(slip), _) => lines.push(slips::receipt(memory, slip)),
        (None, Some(Receipt { amount, .. })) if failure.is_none() => {
            lines.push(tr!("Paid {amount}", "已支付 {amount}"));
        }
        _ => {}
    }
    json["outcome"] = json!(name);
    json["settled"] = json!(recovered);
    failure.into_iter().fold(Report::new(json, lines.join("\n")), Report::failing)
}

impl Recover {
    pub(super) fn run(self, context: &Context, pos: &mut Pos) -> Result<Report> {
        pos.acquirer.ensure_open_batch()?;
        let memory = &pos.acquirer.memory;
        let unshown = memory.unshown_sales();
        let mut lines = Vec::from_iter(unshown.iter().map(|sale| slips::receipt(memory, sale)));
        let unshown = Vec::from_iter(unshown.iter().map(|sale| slips::json(memory, sale)));

        let mut terminal = pos.terminal();
        let result = match &self.card {
            Some(card) => terminal.recover(&mut Slot::open(context, card, Party::Card)?, None),
            None => terminal.reset(),
        };
        let settled = terminal.take_recovered();
        let kept = pos.take_from_journal();
        pos.send_due_or_warn(kept);
        pos.mark_sales_shown();

        lines.extend(settled.iter().map(describe));
        if lines.is_empty() && result.is_ok() {
            lines.push(tr!("Nothing is pending", "没有待处理的交易"));
        }
        let report =
            Report::new(json!({ "settled": settled, "unshown": unshown }), lines.join("\n"));
        Ok(result.err().map(Failure::from).into_iter().fold(report, Report::failing))
    }
}
