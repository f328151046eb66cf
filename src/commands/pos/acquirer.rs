//! The terminal's dealings with its host. Each is written down before it is sent.

use std::path::PathBuf;

use pboc_core::Amount;
use pboc_crypto::Pin;
use pboc_proto::bank::iso8583::Message;
use pboc_proto::bank::pos::{Kind, Number, Ticket, WorkingKeys, field};
use pboc_proto::bank::{Pan, ResponseCode};

use super::line::{Line, NO_ANSWER, Silence, code_of, is_doubtful_refusal, refusal};
use super::memory::{Entry, MOST_SLIPS, Memory, Quote, Slip, Standing};
use crate::context::tr;
use crate::report::{Exit, Failure, Result, warn};

/// The host, as this terminal knows it.
pub(super) struct Acquirer {
    pub(super) memory: Memory,
    pub(super) path: PathBuf,
    pub(super) line: Line,
    /// How the card that is being served was presented.
    pub(super) entry: Entry,
}

impl Acquirer {
    pub(super) fn save(&self) -> Result<()> {
        self.memory.save(&self.path)
    }

    pub(super) fn keys(&self) -> Result<WorkingKeys> {
        self.memory.keys().ok_or_else(not_signed_in)
    }

    /// Sends a message that has no MAC, and fails unless the host approves it.
    pub(super) fn ask(&self, request: Message) -> Result<Message> {
        let answer = self.line.exchange(&self.memory.setup.host, request, None)?;
        let code = code_of(&answer);
        if !code.approves() {
            return Err(refusal(code));
        }
        Ok(answer)
    }

    fn ask_signed(&self, request: Message, keys: &WorkingKeys) -> Result<Message, Silence> {
        self.line.exchange(&self.memory.setup.host, request, Some(&keys.mac))
    }

    /// Fails unless another transaction may join the batch.
    pub(super) fn ensure_open_batch(&self) -> Result<()> {
        self.keys()?;
        if self.memory.host_totals.is_some() || self.memory.slips.len() >= MOST_SLIPS {
            return Err(Failure::input(tr!(
                "the batch is full, or half settled: run `pboc pos settle`",
                "本批次已满，或结算尚未完成：请运行 `pboc pos settle`"
            )));
        }
        Ok(())
    }

    /// Asks for a purchase or a void. Until an answer is stored, its slip is due to be reversed.
    pub(super) fn ask_for(
        &mut self,
        mut slip: Slip,
        pin: Option<&Pin>,
        track2: Option<&[u8]>,
    ) -> Result<Message> {
        // A reversal frees money that this request may need.
        self.send_reversals()?;
        let keys = self.keys()?;
        slip.standing = Standing::ToReverse(NO_ANSWER);
        self.memory.put(slip.clone());
        self.save()?;

        let answer = self.ask_signed(self.memory.request(&slip, &keys, pin, track2), &keys);
        match &answer {
            Ok(answer) if code_of(answer).approves() => self.approve(slip, answer),
            Ok(answer) if is_doubtful_refusal(answer, &keys.mac) => {}
            Ok(_) | Err(Silence::NotSent(_)) => self.memory.remove(slip.trace),
            Err(silence) => {
                slip.standing = Standing::ToReverse(silence.reversal_reason());
                self.memory.put(slip);
            }
        }
        self.save()?;
        Ok(answer?)
    }

    fn approve(&mut self, mut slip: Slip, answer: &Message) {
        let text = |field| answer.text(field).map(String::from);
        slip.standing = Standing::Approved;
        slip.given = Quote {
            ticket: Some(Ticket { batch: self.memory.batch, trace: slip.trace }),
            reference: text(field::REFERENCE),
            authorisation_code: text(field::AUTHORISATION_CODE),
            date: text(field::DATE),
        };
        self.memory.put(slip);
    }

    /// Sends all that the host has yet to hear: reversals, and then offline sales and refunds. One
    /// that the host cannot judge does not hold up the others.
    pub(super) fn send_due(&mut self) -> Result<()> {
        let mut result = self.send_reversals();
        for slip in self.memory.slips.clone() {
            let is_silent = result.as_ref().is_err_and(|failure| failure.exit == Exit::Fault);
            if slip.standing != Standing::ToSend || is_silent {
                continue;
            }
            let (kind, trace) = (slip.kind, slip.trace);
            match self.advise(slip) {
                Ok(code) if kind == Kind::Refund => warn(kept_refund_was_sent(trace, code)),
                Ok(_) => {}
                Err(failure) => result = Err(failure),
            }
        }
        result
    }

    fn send_reversals(&mut self) -> Result<()> {
        for mut slip in self.memory.slips.clone() {
            let Standing::ToReverse(reason) = slip.standing else { continue };
            let answer = self.send_until_decided(self.memory.reversal(&slip, reason));
            let code = code_of(&answer.map_err(|failure| reversal_waits(failure, slip.trace))?);
            // With 12 and 25 the host has nothing to undo.
            if code.approves() || matches!(&code.0, b"12" | b"25") {
                self.memory.remove(slip.trace);
            } else {
                let trace = slip.trace;
                warn(
                    refusal(code)
                        .at(tr!("the reversal of {trace}", "流水号 {trace} 的冲正"))
                        .message,
                );
                slip.standing = Standing::NotReversed(code);
                self.memory.put(slip);
            }
            self.save()?;
        }
        Ok(())
    }

    /// Sends an offline sale or a refund, and gives the host's code. Neither is ever reversed.
    fn advise(&mut self, mut slip: Slip) -> Result<ResponseCode> {
        let keys = self.keys()?;
        // A refund has no cryptogram, so 94 to its first sending is about another transaction.
        let may_be_known = slip.is_unanswered || slip.kind == Kind::OfflineSale;
        if !may_be_known {
            self.memory.put(Slip { is_unanswered: true, ..slip.clone() });
            self.save()?;
        }
        let answer = self.send_until_decided(self.memory.request(&slip, &keys, None, None))?;
        let code = match code_of(&answer) {
            code if &code.0 == b"94" && may_be_known => ResponseCode::APPROVED,
            code => code,
        };
        if code.approves() {
            self.approve(slip, &answer);
        } else if slip.kind == Kind::OfflineSale {
            slip.standing = Standing::Rejected(code);
            self.memory.put(slip);
        } else {
            self.memory.remove(slip.trace);
        }
        self.save()?;
        Ok(code)
    }

    /// Fails if the host could not judge the message, which is then sent again by a later command.
    fn send_until_decided(&self, request: Message) -> Result<Message> {
        let answer = self.ask_signed(request, &self.keys()?)?;
        let code = code_of(&answer);
        // The keys, the terminal's number, the issuer or the host itself are at fault.
        if matches!(&code.0, b"77" | b"A0" | b"97" | b"90" | b"91" | b"96" | b"98") {
            return Err(refusal(code));
        }
        Ok(answer)
    }

    /// Tells the host how its script went. No money depends on that, so it is tried once.
    pub(super) fn send_script_notice(&mut self, slip: &Slip) -> Result<()> {
        let trace = self.memory.take_trace();
        self.save()?;
        self.send_until_decided(self.memory.script_notice(slip, trace)).map(drop)
    }

    /// Takes back a purchase of this batch, and gives the void's trace number.
    pub(super) fn void(&mut self, trace: Number, pin: Option<&Pin>) -> Result<Number> {
        let is_sale = |slip: &&Slip| slip.kind == Kind::Purchase && slip.took_place();
        let sale = self.memory.slip(trace).filter(is_sale).cloned().ok_or_else(|| {
            Failure::input(tr!(
                "this batch has no online purchase {trace}: see `pboc pos list`",
                "本批次中没有流水号为 {trace} 的联机消费：详见 `pboc pos list`"
            ))
        })?;
        let voids_it =
            |slip: &&Slip| slip.took_place() && slip.original.ticket == sale.given.ticket;
        if let Some(earlier) = self.memory.slips.iter().find(voids_it) {
            return Ok(earlier.trace);
        }
        let mut void = self.memory.new_slip(Kind::Void, sale.pan, sale.amount);
        void.expiry = sale.expiry;
        void.original = Quote { date: None, ..sale.given };
        let trace = void.trace;
        let code = code_of(&self.ask_for(void, pin, None)?);
        if !code.approves() {
            return Err(refusal(code));
        }
        Ok(trace)
    }

    /// Gives the refund's trace number. One that the cashier has not seen approved is not made again.
    pub(super) fn refund(&mut self, pan: Pan, amount: Amount, original: Quote) -> Result<Number> {
        let is_this = |slip: &&Slip| {
            let has_these_terms =
                (slip.pan, slip.amount) == (pan, amount) && slip.original == original;
            slip.kind == Kind::Refund && slip.is_unshown && has_these_terms
        };
        let refund = match self.memory.slips.iter().find(is_this) {
            Some(kept) => kept.clone(),
            None => Slip { original, ..self.memory.new_slip(Kind::Refund, pan, amount) },
        };
        let trace = refund.trace;
        if refund.standing == Standing::ToSend {
            self.send_refund(refund)?;
        }
        self.memory.mark_shown(|slip| slip.trace == trace);
        self.save()?;
        Ok(trace)
    }

    fn send_refund(&mut self, refund: Slip) -> Result<()> {
        self.send_reversals()?;
        let trace = refund.trace;
        let code = self.advise(refund).map_err(|failure| {
            failure.advise(tr!(
                "The refund is kept as {trace}. This command again, or the next one, sends it once.",
                "该笔退货已存为流水号 {trace}。重复此命令或运行下一条命令时会上送，且只退一次。"
            ))
        })?;
        if !code.approves() {
            return Err(refusal(code));
        }
        Ok(())
    }
}

fn kept_refund_was_sent(trace: Number, code: ResponseCode) -> String {
    if code.approves() {
        return tr!("refund {trace} is now approved", "流水号 {trace} 的退货已成功");
    }
    refusal(code).at(tr!("refund {trace}", "流水号 {trace} 的退货")).message
}

fn reversal_waits(failure: Failure, trace: Number) -> Failure {
    failure.advise(tr!(
        "The host may hold the amount of {trace} until it takes that reversal. `pboc pos settle --force` gives it up.",
        "主机受理冲正之前，可能仍记有流水号 {trace} 的金额。`pboc pos settle --force` 可放弃该冲正。"
    ))
}

pub(super) fn not_signed_in() -> Failure {
    Failure::input(tr!(
        "the terminal has not signed in: run `pboc pos sign-in`",
        "终端尚未签到：请运行 `pboc pos sign-in`"
    ))
}
