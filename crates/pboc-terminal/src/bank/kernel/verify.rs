//! Cardholder verification (EMV Book 3, 10.5).

use core::cmp::Ordering;

use pboc_crypto::Pin;
use pboc_proto::bank::{Aip, Capabilities, Instruction, Missing, Path, Tsi, Tvr, pin_block, tags};

use super::{Kernel, Pause, PinEntry, Stage, Step};
use crate::{Channel, Decline, Error};

/// A rule's first byte: go on to the next rule if this one fails.
const OR_NEXT: u8 = 0x40;
const METHOD: u8 = 0x3F;
/// Methods.
const FAIL: u8 = 0x00;
const OFFLINE_PIN: u8 = 0x01;
const ONLINE_PIN: u8 = 0x02;
const PIN_AND_SIGNATURE: u8 = 0x03;
const SIGNATURE: u8 = 0x1E;
const NONE_NEEDED: u8 = 0x1F;
const IDENTITY_DOCUMENT: u8 = 0x20;
/// The first two bytes of tag 9F34 when no rule was tried.
const NO_RULE: [u8; 2] = [0x3F, 0x00];
/// The last byte of tag 9F34.
const UNKNOWN: u8 = 0x00;
const FAILED: u8 = 0x01;
const PASSED: u8 = 0x02;

impl Kernel {
    /// Tries the first rule from `from` on whose condition holds.
    pub(super) fn verify_cardholder(&mut self, channel: &mut Channel<'_>, from: usize) -> Step {
        if from == 0 {
            self.set_results(NO_RULE, UNKNOWN);
        }
        if self.settings.force_online_pin || self.cash_is_low() {
            return self.then(Stage::AwaitPin(None, Pause::OnlinePin));
        }
        let (is_wanted, rules) = (self.supports(Aip::CARDHOLDER_VERIFICATION), self.rules()?.len());
        self.note(Tvr::DATA_MISSING, is_wanted && rules == 0);
        if !is_wanted || rules == 0 {
            return self.then(Stage::Decide);
        }
        self.performed(Tsi::CARDHOLDER_VERIFICATION);
        match (from..rules).find(|&index| self.applies(self.rule(Some(index)))) {
            Some(index) => self.try_rule(channel, index),
            None => self.fail_verification(),
        }
    }

    fn try_rule(&mut self, channel: &mut Channel<'_>, index: usize) -> Step {
        let (method, index) = (self.rule(Some(index))[0] & METHOD, Some(index));
        if !self.can(method) {
            let is_pin = matches!(method, 0x01..=0x05);
            let is_known = is_pin || matches!(method, FAIL | SIGNATURE..=IDENTITY_DOCUMENT);
            self.note(Tvr::NO_PIN_PAD, is_pin);
            self.note(Tvr::UNKNOWN_METHOD, !is_known);
            return self.fail_rule(index);
        }
        match method {
            ONLINE_PIN => self.then(Stage::AwaitPin(index, Pause::OnlinePin)),
            OFFLINE_PIN | PIN_AND_SIGNATURE => {
                let tries = channel.get_data(tags::PIN_TRIES)?;
                self.ask_offline_pin(index, tries.and_then(|tries| tries.first().copied()))
            }
            NONE_NEEDED => self.pass_rule(index, PASSED),
            _ => self.pass_rule(index, UNKNOWN),
        }
    }

    fn ask_offline_pin(&mut self, index: Option<usize>, tries_left: Option<u8>) -> Step {
        if tries_left == Some(0) {
            self.note(Tvr::PIN_BLOCKED, true);
            return self.fail_rule(index);
        }
        self.then(Stage::AwaitPin(index, Pause::OfflinePin { tries_left }))
    }

    pub(super) fn take_pin(
        &mut self,
        channel: &mut Channel<'_>,
        index: Option<usize>,
        asked: Pause,
    ) -> Step {
        match (self.pin.take(), &asked) {
            (Some(PinEntry::Bypassed), _) => {
                self.note(Tvr::PIN_BYPASSED, true);
                self.fail_rule(index)
            }
            (Some(PinEntry::Online), Pause::OnlinePin) => {
                self.note(Tvr::ONLINE_PIN, true);
                self.pass_rule(index, UNKNOWN)
            }
            (Some(PinEntry::Offline(pin)), Pause::OfflinePin { .. }) => {
                self.verify_offline_pin(channel, index, &pin)
            }
            _ => Ok(Some(asked)),
        }
    }

    /// 10.5.1.
    fn verify_offline_pin(
        &mut self,
        channel: &mut Channel<'_>,
        index: Option<usize>,
        pin: &Pin,
    ) -> Step {
        let needs_signature = self.rule(index)[0] & METHOD == PIN_AND_SIGNATURE;
        match channel.call(&Instruction::Verify.with(*pin_block(pin, None))) {
            Ok(_) => self.pass_rule(index, if needs_signature { UNKNOWN } else { PASSED }),
            Err(Error::Declined(Decline::WrongPin { tries_left })) => {
                self.ask_offline_pin(index, Some(tries_left))
            }
            Err(Error::Declined(why))
                if why == Decline::PinBlocked || why.status().is_some_and(|sw| sw.0 == 0x6984) =>
            {
                self.ask_offline_pin(index, Some(0))
            }
            Err(error) => Err(error),
        }
    }

    fn pass_rule(&mut self, index: Option<usize>, result: u8) -> Step {
        self.performed(Tsi::CARDHOLDER_VERIFICATION);
        self.set_results(self.rule(index), result);
        self.then(Stage::Decide)
    }

    fn fail_rule(&mut self, index: Option<usize>) -> Step {
        let rule @ [code, _] = self.rule(index);
        if self.can(code & METHOD) || code & METHOD == FAIL {
            self.set_results(rule, FAILED);
        }
        match index {
            Some(index) if code & OR_NEXT != 0 => self.then(Stage::Verify(index + 1)),
            _ => self.fail_verification(),
        }
    }

    fn fail_verification(&mut self) -> Step {
        let [code, condition, _] = self.own.read(tags::CVM_RESULTS).unwrap_or([0x3F, 0, 0]);
        self.performed(Tsi::CARDHOLDER_VERIFICATION);
        self.set_results([code, condition], FAILED);
        self.note(Tvr::VERIFICATION_FAILED, true);
        self.then(Stage::Decide)
    }

    fn set_results(&mut self, [code, condition]: [u8; 2], result: u8) {
        self.own.set(tags::CVM_RESULTS, [code, condition, result]);
    }

    /// Two amounts, X and Y, come before the rules.
    fn rules(&self) -> Result<&[[u8; 2]], Missing> {
        let Some(list) = self.card.get(tags::CVM_LIST) else { return Ok(&[]) };
        match list.get(8..).map(<[u8]>::as_chunks) {
            Some((rules, [])) => Ok(rules),
            _ => Err(Missing(tags::CVM_LIST)),
        }
    }

    /// Without an index, the rule that a forced online PIN stands for.
    fn rule(&self, index: Option<usize>) -> [u8; 2] {
        let listed = index.and_then(|index| self.rules().ok()?.get(index).copied());
        listed.unwrap_or([ONLINE_PIN, 0x00])
    }

    /// EMV Book 3, C3. No transaction here pays out cash, so conditions 01, 04 and 05 never hold.
    fn applies(&self, [code, condition]: [u8; 2]) -> bool {
        let compare = |at: usize| {
            let limit = self.card.get(tags::CVM_LIST)?.get(at..)?.first_chunk()?;
            let currency = self.card.get(tags::APPLICATION_CURRENCY)?;
            let is_same = Some(currency) == self.own.get(tags::CURRENCY);
            is_same.then(|| self.amount().fen().cmp(&u32::from_be_bytes(*limit)))
        };
        match condition {
            0x00 | 0x02 => true,
            0x03 => self.can(code & METHOD),
            0x06 => compare(0) == Some(Ordering::Less),
            0x07 => compare(0) == Some(Ordering::Greater),
            0x08 => compare(4) == Some(Ordering::Less),
            0x09 => compare(4) == Some(Ordering::Greater),
            _ => false,
        }
    }

    fn can(&self, method: u8) -> bool {
        let has = |capability| self.settings.capabilities.has(capability);
        match method {
            OFFLINE_PIN => has(Capabilities::OFFLINE_PIN),
            // Electronic cash that stays offline has nobody to check an online PIN.
            ONLINE_PIN => {
                has(Capabilities::ONLINE_PIN)
                    && self.settings.can_go_online()
                    && (self.path != Path::Cash || self.cash_is_low())
            }
            PIN_AND_SIGNATURE => self.can(OFFLINE_PIN) && self.can(SIGNATURE),
            SIGNATURE => has(Capabilities::SIGNATURE) && self.settings.is_attended(),
            NONE_NEEDED => has(Capabilities::NO_VERIFICATION),
            IDENTITY_DOCUMENT => has(Capabilities::IDENTITY_DOCUMENT),
            _ => false,
        }
    }

    /// Whether this purchase would take electronic cash below its reset threshold at a terminal
    /// that can go online with a PIN instead.
    pub(super) fn cash_is_low(&self) -> bool {
        let amount = |tag| self.card.amount(tag).unwrap_or_default();
        let left = amount(tags::CASH_BALANCE).checked_sub(self.amount()).unwrap_or_default();
        self.path == Path::Cash
            && left < amount(tags::CASH_THRESHOLD)
            && self.settings.can_go_online()
            && self.settings.capabilities.has(Capabilities::ONLINE_PIN)
    }
}
