//! Card risk management: both GENERATE ACs, and issuer authentication between them.

use alloc::vec::Vec;

use pboc_core::tlv::Tag;
use pboc_core::{Amount, Status};
use pboc_crypto::secrets_equal;
use pboc_proto::Counter;
use pboc_proto::bank::CryptogramType::{self, Aac, Arqc, Tc};
use pboc_proto::bank::{
    Cid, Cvr, Generated, Iad, Objects, Path, ResponseCode, SessionKey, Tvr, cryptogram_input, tags,
};

use super::initiate::is_purchase;
use super::{NOT_NOW, Progress, Stage, Stored};
use crate::card::{Answer, Card, require};
use crate::memory::Life;

impl Card {
    /// EMV Book 3, 6.5.5. Electronic cash is taken here, and only with a TC.
    pub(super) fn first_generate_ac(
        &mut self,
        now: &mut Progress,
        wanted: CryptogramType,
        data: &[u8],
    ) -> Answer {
        let bank = self.bank()?;
        let sent = bank.cdol_data(now, tags::CDOL1, data)?;
        let is_unchanged =
            [tags::AMOUNT, tags::CURRENCY].iter().all(|&tag| now.data.get(tag) == sent.get(tag));
        now.data.update(&sent);
        now.cvr = now.cvr | bank.history;
        now.cvr.set(Cvr::PIN_BLOCKED, bank.pin_is_blocked());
        let debited = bank.balance_after(&now.data).filter(|_| is_unchanged && is_purchase(&sent));
        let must_go_online = now.path == Path::Standard && bank.check_risks(now);
        let kind = match (wanted, now.path) {
            _ if self.df().life != Life::Active => Aac,
            (Tc, Path::Cash) if debited.is_none() => Aac,
            (Tc, _) if must_go_online => Arqc,
            _ => wanted,
        };
        let debited = debited.filter(|_| (kind, now.path) == (Tc, Path::Cash));
        now.cvr.set_first(kind);
        let generated = bank.generate(now, kind, debited.or(bank.balance()))?;

        let bank = self.bank_mut();
        match (kind, debited) {
            (_, Some(balance)) => bank.debit(balance, &now.data, &generated),
            (Arqc, _) => bank.history.set(Cvr::LAST_ONLINE_UNFINISHED, true),
            _ => bank.end_offline(now, kind),
        }
        now.stage = if kind == Arqc { Stage::AwaitingSecondAc } else { Stage::Finished };
        now.arqc = Some(generated.cryptogram).filter(|_| kind != Tc);
        Ok(generated.encode())
    }

    /// EXTERNAL AUTHENTICATE (EMV Book 3, 6.5.4): one try in a transaction.
    pub(super) fn authenticate_issuer(&mut self, now: &mut Progress, data: [u8; 10]) -> Answer {
        let [arpc @ .., first, second] = data;
        let (bank, code) = (self.bank()?, ResponseCode([first, second]));
        let arqc = now.arqc.filter(|_| now.issuer.is_none()).ok_or(NOT_NOW)?;
        let session = SessionKey::new(&bank.keys(now.cipher)?.ac, bank.counter(tags::ATC));
        let is_right = secrets_equal(&session.arpc(arqc, code).0, &arpc);

        now.issuer = Some(is_right.then_some(code).ok_or(()));
        now.cvr.set(Cvr::ISSUER_AUTHENTICATION_FAILED, !is_right);
        let history = &mut self.bank_mut().history;
        history.set(Cvr::LAST_ISSUER_AUTHENTICATION_FAILED, !is_right);
        require(is_right, Status::AUTHENTICATION_FAILED)?;
        // The issuer has seen all of this in the ARQC.
        history.set(Cvr::LAST_SCRIPT_FAILED | Cvr::LAST_SDA_FAILED | Cvr::LAST_DDA_FAILED, false);
        history.set_script_commands(0);
        Ok(Vec::new())
    }

    /// An approval online charges the main account, and leaves electronic cash alone.
    pub(super) fn second_generate_ac(
        &mut self,
        now: &mut Progress,
        wanted: CryptogramType,
        data: &[u8],
    ) -> Answer {
        require(wanted != Arqc, Status::WRONG_P1_P2)?;
        let bank = self.bank()?;
        now.data.update(&bank.cdol_data(now, tags::CDOL2, data)?);
        let unreachable = [ResponseCode::UNREACHABLE_APPROVED, ResponseCode::UNREACHABLE_DECLINED];
        let stayed_offline = now.issuer.is_none()
            && now.data.read(tags::RESPONSE_CODE).is_ok_and(|code| unreachable.contains(&code));
        let may_approve = match now.issuer {
            Some(verdict) => verdict.is_ok_and(ResponseCode::approves),
            None if stayed_offline => !bank.is_over(tags::CARD_UPPER_LIMIT, &now.data),
            None => true,
        };
        let kind = if may_approve && self.df().life == Life::Active { wanted } else { Aac };
        now.cvr.set(Cvr::UNABLE_TO_GO_ONLINE, stayed_offline);
        now.cvr.set(Cvr::ISSUER_AUTHENTICATION_SKIPPED, now.issuer.is_none() && !stayed_offline);
        now.cvr.set_second(kind);
        let generated = bank.generate(now, kind, bank.balance())?;

        if stayed_offline {
            self.bank_mut().end_offline(now, kind);
        } else {
            self.bank_mut().end_online(now, kind);
        }
        now.stage = Stage::Finished;
        Ok(generated.encode())
    }
}

impl Stored {
    /// The cryptogram of the transaction as it stands. `balance` is what the card will then hold.
    pub(super) fn generate(
        &self,
        now: &Progress,
        kind: CryptogramType,
        balance: Option<Amount>,
    ) -> Result<Generated, Status> {
        let (keys, mut data) = (self.keys(now.cipher)?, now.data.clone());
        let atc: Counter = data.read(tags::ATC).map_err(|_| NOT_NOW)?;
        let vouch = |balance| (balance, SessionKey::new(&keys.mac, atc).balance_mac(balance));
        let iad = Iad::new(keys.key_version, keys.version, now.cvr, now.cipher, balance.map(vouch))
            .encode();
        data.set(tags::IAD, &iad);
        let input = cryptogram_input(&data).map_err(|_| NOT_NOW)?;
        let cryptogram = SessionKey::new(&keys.ac, atc).cryptogram(&input);
        Ok(Generated::new(Cid::of(kind), atc, cryptogram, iad))
    }

    fn cdol_data(&self, now: &Progress, cdol: Tag, data: &[u8]) -> Result<Objects, Status> {
        let cdol = self.dol(now.cipher, now.path, cdol).ok_or(NOT_NOW)?;
        let mut sent = Objects::from_dol(&cdol, data).ok_or(Status::WRONG_LENGTH)?;
        // The card's own values are not the terminal's to set.
        sent.update(&now.data.only(&[tags::AIP, tags::ATC]));
        Ok(sent)
    }

    /// Notes each risk in the CVR, and tells whether any sends the transaction online.
    fn check_risks(&self, now: &mut Progress) -> bool {
        now.cvr.set(Cvr::NEW_CARD, self.counter(tags::LAST_ONLINE_ATC) == Counter(0));
        now.cvr.set(Cvr::OVER_VELOCITY, self.is_over(tags::CARD_LOWER_LIMIT, &now.data));
        now.cvr.has(
            Cvr::NEW_CARD
                | Cvr::OVER_VELOCITY
                | Cvr::LAST_ONLINE_UNFINISHED
                | Cvr::LAST_ISSUER_AUTHENTICATION_FAILED
                | Cvr::LAST_SCRIPT_FAILED,
        )
    }

    /// Whether one more offline transaction passes this limit on their number, or that on their sum.
    fn is_over(&self, limit: Tag, data: &Objects) -> bool {
        let count = self.counter(tags::ATC).0.saturating_sub(self.counter(tags::LAST_ONLINE_ATC).0);
        let total = data.amount(tags::AMOUNT).ok().and_then(|a| self.offline_total.checked_add(a));
        let most = self.objects.amount(tags::OFFLINE_TOTAL_LIMIT);
        self.objects.read::<u8>(limit).is_ok_and(|limit| count > limit.into())
            || most.is_ok_and(|most| total.is_none_or(|total| total > most))
    }

    fn end_offline(&mut self, now: &Progress, kind: CryptogramType) {
        let tvr: Tvr = now.data.read(tags::TVR).unwrap_or_default();
        if kind == Tc {
            let amount = now.data.amount(tags::AMOUNT).unwrap_or(Amount::MAX);
            self.offline_total = self.offline_total.checked_add(amount).unwrap_or(Amount::MAX);
            return self.log_transaction(&now.data, None);
        }
        for (failure, reminder) in
            [(Tvr::SDA_FAILED, Cvr::LAST_SDA_FAILED), (Tvr::DDA_FAILED, Cvr::LAST_DDA_FAILED)]
        {
            self.history.set(reminder, self.history.has(reminder) || tvr.has(failure));
        }
    }

    /// Only an issuer that has proved itself resets anything.
    fn end_online(&mut self, now: &Progress, kind: CryptogramType) {
        let is_authentic = matches!(now.issuer, Some(Ok(_)));
        self.history.set(Cvr::LAST_ONLINE_UNFINISHED, !is_authentic);
        if kind == Tc {
            self.log_transaction(&now.data, None);
        }
        if kind == Tc && is_authentic {
            self.set_counter(tags::LAST_ONLINE_ATC, self.counter(tags::ATC));
            self.offline_total = Amount::ZERO;
        }
    }
}
