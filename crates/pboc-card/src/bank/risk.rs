//! Card risk management: both GENERATE ACs, and issuer authentication between them.

use alloc::vec::Vec;

use pboc_core::tlv::Tag;
use pboc_core::{Amount, Status};
use pboc_crypto::{PrivateKey, secrets_equal};
use pboc_proto::Counter;
use pboc_proto::bank::CryptogramType::{self, Aac, Arqc, Tc};
use pboc_proto::bank::{
    Aip, Cid, Cvr, Generated, Habits, Iad, Objects, Path, ResponseCode, SessionKey, Tvr, cda,
    cryptogram_input, tags,
};

use super::initiate::is_purchase;
use super::{NOT_NOW, Progress, Stage, Stored};
use crate::card::{Answer, Card, Request, require};
use crate::memory::Life;

impl Card {
    /// EMV Book 3, 6.5.5. Electronic cash is taken here, and only with a TC.
    ///
    /// `cda_key` is given if the terminal asks for a signature.
    pub(super) fn first_generate_ac(
        &mut self,
        now: &mut Progress,
        wanted: CryptogramType,
        cda_key: Option<&PrivateKey>,
        request: &mut Request<'_>,
    ) -> Answer {
        let bank = self.bank()?;
        let sent = bank.cdol_data(now, tags::CDOL1, &request.command.data)?;
        let is_unchanged =
            [tags::AMOUNT, tags::CURRENCY].iter().all(|&tag| now.data.get(tag) == sent.get(tag));
        now.data.update(&sent);
        now.cvr = now.cvr | self.history_on(now.path)?;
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
        let (generated, answer) =
            bank.answer(now, kind, debited.or(bank.balance()), cda_key, request)?;

        let habits = self.habits().clone();
        let bank = self.bank_mut();
        match (kind, debited) {
            (_, Some(balance)) => {
                bank.debit(balance, now, (generated.cryptogram, answer.clone()), &habits)
            }
            (Arqc, _) => bank.history.set(Cvr::LAST_ONLINE_UNFINISHED, true),
            _ => bank.end_offline(now, kind, &habits),
        }
        now.stage = if kind == Arqc { Stage::AwaitingSecondAc } else { Stage::Finished };
        now.arqc = Some(generated.cryptogram).filter(|_| kind != Tc);
        Ok(answer)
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
        cda_key: Option<&PrivateKey>,
        request: &mut Request<'_>,
    ) -> Answer {
        require(wanted != Arqc, Status::WRONG_P1_P2)?;
        let bank = self.bank()?;
        now.data.update(&bank.cdol_data(now, tags::CDOL2, &request.command.data)?);
        let unreachable = [ResponseCode::UNREACHABLE_APPROVED, ResponseCode::UNREACHABLE_DECLINED];
        let code = now.data.read::<ResponseCode>(tags::RESPONSE_CODE).ok();
        let unheard = |one: &ResponseCode| now.issuer.is_none() && code == Some(*one);
        let was_unreachable = unreachable.iter().any(unheard);
        let stayed_offline = was_unreachable || unheard(&ResponseCode::DECLINED_OFFLINE);
        let may_approve = match now.issuer {
            Some(verdict) => verdict.is_ok_and(ResponseCode::approves),
            None if stayed_offline => !bank.is_over(tags::CARD_UPPER_LIMIT, &now.data),
            None => true,
        };
        let kind = if may_approve && self.df().life == Life::Active { wanted } else { Aac };
        now.cvr.set(Cvr::UNABLE_TO_GO_ONLINE, was_unreachable);
        now.cvr.set(Cvr::ISSUER_AUTHENTICATION_SKIPPED, now.issuer.is_none() && !stayed_offline);
        now.cvr.set_second(kind);
        let (_, answer) = bank.answer(now, kind, bank.balance(), cda_key, request)?;

        let habits = self.habits().clone();
        if stayed_offline {
            self.bank_mut().end_offline(now, kind, &habits);
        } else {
            self.bank_mut().end_online(now, kind, &habits);
        }
        now.stage = Stage::Finished;
        Ok(answer)
    }
}

impl Stored {
    /// The key for CDA, on a card whose AIP offers it.
    pub(super) fn cda_key(&self, now: &Progress) -> Result<PrivateKey, Status> {
        require(now.data.read(tags::AIP).is_ok_and(|aip: Aip| aip.has(Aip::CDA)), NOT_NOW)?;
        self.private_key(now.cipher).ok_or(NOT_NOW)
    }

    /// The cryptogram, and the answer to GENERATE AC. An AAC is never signed (EMV Book 2, 6.6.1).
    fn answer(
        &self,
        now: &mut Progress,
        kind: CryptogramType,
        balance: Option<Amount>,
        cda_key: Option<&PrivateKey>,
        request: &mut Request<'_>,
    ) -> Result<(Generated, Vec<u8>), Status> {
        let signer = if kind == Aac { None } else { cda_key };
        if signer.is_some() {
            now.cvr.set(Cvr::DDA_PERFORMED, true);
        }
        let generated = self.generate(now, kind, balance)?;
        let sent = [&now.sent[..], &request.command.data].concat();
        let answer = match signer {
            Some(key) => {
                let unpredictable = now.data.read(tags::UNPREDICTABLE).map_err(|_| NOT_NOW)?;
                let signed =
                    cda::sign_answer(key, &generated, &sent, unpredictable, request.random);
                signed.filter(|answer| answer.len() <= 256).ok_or(NOT_NOW)?
            }
            None => generated.encode(),
        };
        now.sent = sent;
        Ok((generated, answer))
    }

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

    fn end_offline(&mut self, now: &Progress, kind: CryptogramType, habits: &Habits) {
        let tvr: Tvr = now.data.read(tags::TVR).unwrap_or_default();
        if kind == Tc {
            let amount = now.data.amount(tags::AMOUNT).unwrap_or(Amount::MAX);
            self.offline_total = self.offline_total.checked_add(amount).unwrap_or(Amount::MAX);
            return self.log_transaction(&now.data, Vec::new(), habits);
        }
        for (failure, reminder) in [
            (Tvr::SDA_FAILED, Cvr::LAST_SDA_FAILED),
            (Tvr::DDA_FAILED | Tvr::CDA_FAILED, Cvr::LAST_DDA_FAILED),
        ] {
            self.history.set(reminder, self.history.has(reminder) || tvr.has(failure));
        }
    }

    /// Only an issuer that has proved itself resets anything.
    fn end_online(&mut self, now: &Progress, kind: CryptogramType, habits: &Habits) {
        let is_authentic = matches!(now.issuer, Some(Ok(_)));
        self.history.set(Cvr::LAST_ONLINE_UNFINISHED, !is_authentic);
        if kind == Tc {
            self.log_transaction(&now.data, Vec::new(), habits);
        }
        if kind == Tc && is_authentic {
            self.set_counter(tags::LAST_ONLINE_ATC, self.counter(tags::ATC));
            self.offline_total = Amount::ZERO;
        }
    }
}
