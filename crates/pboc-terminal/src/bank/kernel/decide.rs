//! Terminal risk management, action analysis and the card's decision (EMV Book 3, 10.6 to 10.8).

use pboc_core::tlv::Tag;
use pboc_core::wire::Wire;
use pboc_proto::bank::CryptogramType::{self, Aac, Arqc, Tc};
use pboc_proto::bank::certificates::Invalid;
use pboc_proto::bank::{Aip, Instruction, Path, ResponseCode, Transaction, Tsi, Tvr, tags};

use super::generate::Given;
use super::{Kernel, Pause, Stage, Step};
use crate::bank::Refusal;
use crate::commit::Commit;
use crate::{Channel, Fault};

impl Kernel {
    /// 10.6. Electronic cash has no floor limit, random selection or velocity check.
    pub(super) fn manage_risk(&mut self, channel: &mut Channel<'_>) -> Result<(), Fault> {
        self.note(Tvr::FORCED_ONLINE, self.settings.force_online);
        if !self.supports(Aip::TERMINAL_RISK_MANAGEMENT) {
            return Ok(());
        }
        self.performed(Tsi::TERMINAL_RISK_MANAGEMENT);
        if self.path == Path::Cash {
            return Ok(());
        }
        let (amount, floor) = (self.amount(), self.settings.floor_limit);
        let is_picked = self.settings.random_selection.picks(self.draw, amount, floor);
        self.note(Tvr::OVER_FLOOR_LIMIT, amount >= floor);
        self.note(Tvr::RANDOMLY_SELECTED, amount < floor && is_picked);
        self.check_velocity(channel)
    }

    /// 10.6.3.
    fn check_velocity(&mut self, channel: &mut Channel<'_>) -> Result<(), Fault> {
        let limit = |tag| self.card.read::<u8>(tag).map(u16::from);
        let (Ok(lower), Ok(upper)) =
            (limit(tags::LOWER_OFFLINE_LIMIT), limit(tags::UPPER_OFFLINE_LIMIT))
        else {
            return Ok(());
        };
        let mut counter = |tag| channel.get_data(tag).map(|value| u16::from_wire(&value?));
        let (atc, last) = (counter(tags::ATC)?, counter(tags::LAST_ONLINE_ATC)?);
        let offline =
            atc.zip(last).and_then(|(atc, last)| atc.checked_sub(last)).filter(|&n| n > 0);
        self.note(Tvr::DATA_MISSING, atc.is_none() || last.is_none());
        self.note(Tvr::OVER_LOWER_LIMIT, offline.is_none_or(|count| count > lower));
        self.note(Tvr::OVER_UPPER_LIMIT, offline.is_none_or(|count| count > upper));
        self.note(Tvr::NEW_CARD, last == Some(0));
        Ok(())
    }

    /// 10.7. Before it asks for a TC, the kernel learns the ATC, by which a torn one is found.
    pub(super) fn analyse_actions(&mut self, channel: &mut Channel<'_>) -> Step {
        let codes = self.settings.action_codes;
        let wanted = if self.meets(codes.denial, tags::IAC_DENIAL).is_some() {
            Aac
        } else if self.settings.can_go_online() {
            let is_risky = self.meets(codes.online, tags::IAC_ONLINE).is_some();
            if is_risky || self.needs_issuer() || self.cash_is_low() { Arqc } else { Tc }
        } else if self.approves_by_default() {
            Tc
        } else {
            Aac
        };
        if wanted != Tc {
            return self.then(Stage::Generate(wanted));
        }
        self.card.set(tags::ATC, channel.get_data(tags::ATC)?.unwrap_or_default());
        self.pause(Pause::Debit, Stage::Generate(Tc))
    }

    fn needs_issuer(&self) -> bool {
        self.settings.must_go_online() || self.kind != Transaction::Purchase
    }

    /// For a terminal that cannot reach the issuer.
    pub(super) fn approves_by_default(&self) -> bool {
        !self.needs_issuer()
            && self.meets(self.settings.action_codes.default, tags::IAC_DEFAULT).is_none()
    }

    /// The results that the terminal's code or the issuer's has. An issuer that gives no code
    /// denies nothing, and sends everything online.
    fn meets(&self, mut terminal: Tvr, issuer: Tag) -> Option<Tvr> {
        // CDA takes DDA's place, so a code written for DDA alone must not let a forgery by.
        if terminal.has(Tvr::DDA_FAILED) {
            terminal.set(Tvr::CDA_FAILED, true);
        }
        let absent = Tvr([if issuer == tags::IAC_DENIAL { 0x00 } else { 0xFF }; 5]);
        let (code, tvr) = (terminal | self.card.read(issuer).unwrap_or(absent), self.tvr());
        tvr.has(code).then(|| Tvr(core::array::from_fn(|i| tvr.0[i] & code.0[i])))
    }

    /// 10.8. A card may be more cautious than it is asked to be, and never less.
    pub(super) fn first_generate_ac(
        &mut self,
        channel: &mut Channel<'_>,
        wanted: CryptogramType,
    ) -> Step {
        let given = match self.generate_ac(channel, wanted, tags::CDOL1) {
            Commit::Acted(given) => given,
            Commit::Refused(why) => return self.finish_offline(Err(why.into()), false),
            Commit::Unknown(fault) => return self.finish_offline(Err(fault.into()), wanted == Tc),
        };
        self.performed(Tsi::CARD_RISK_MANAGEMENT);
        let given = match given {
            Given::Cryptogram(given) => given,
            Given::Unproven(claimed, why) => return self.fail_cda(channel, wanted, claimed, why),
        };
        let refusal = match (wanted, given) {
            (Tc, Tc) => return self.finish_offline(Ok(()), false),
            (Tc | Arqc, Arqc) if self.settings.can_go_online() => {
                return self.then(Stage::AwaitIssuer);
            }
            (Tc, Arqc) => {
                let result = self.second_generate_ac(channel, None);
                return self.finish_offline(result, false);
            }
            (Aac, _) => self.why_denied(),
            (_, Aac) => Refusal::ByCard,
            _ => return Err(channel.bad_answer(&Instruction::GenerateAc(wanted).with([]))),
        };
        self.finish_offline(Err(refusal.into()), false)
    }

    /// EMV Book 4, 6.3.2: the terminal declines, and after an ARQC asks the card for an AAC.
    fn fail_cda(
        &mut self,
        channel: &mut Channel<'_>,
        wanted: CryptogramType,
        claimed: CryptogramType,
        why: Invalid,
    ) -> Step {
        let mut may_have_paid = wanted == Tc && self.path == Path::Cash;
        if claimed == Arqc {
            self.own.set(tags::RESPONSE_CODE, ResponseCode::DECLINED_OFFLINE.0);
            // A card that has paid takes no second GENERATE AC.
            if let Commit::Acted(Given::Cryptogram(Aac)) =
                self.generate_ac(channel, Aac, tags::CDOL2)
            {
                may_have_paid = false;
            }
        }
        self.finish_offline(Err(Refusal::NotAuthentic(why).into()), may_have_paid)
    }

    pub(super) fn why_denied(&self) -> Refusal {
        let failed = Tvr::SDA_FAILED | Tvr::DDA_FAILED | Tvr::CDA_FAILED;
        let codes = self.settings.action_codes;
        let results = (self.meets(codes.denial, tags::IAC_DENIAL))
            .or(self.meets(codes.default, tags::IAC_DEFAULT).filter(|_| !self.needs_issuer()));
        match (results, self.authenticity) {
            (Some(results), Some(Err(why))) if results.has(failed) => Refusal::NotAuthentic(why),
            (Some(results), _) => Refusal::ByTerminal(results),
            (None, _) => Refusal::MustGoOnline,
        }
    }
}
