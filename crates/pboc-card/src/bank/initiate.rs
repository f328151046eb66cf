//! GET PROCESSING OPTIONS, with all of qPBOC, and the commands before the first GENERATE AC.

use alloc::{boxed::Box, vec::Vec};

use pboc_core::dol::Dol;
use pboc_core::wire::Wire;
use pboc_core::{Amount, Status, tlv};
use pboc_crypto::Cipher;
use pboc_proto::bank::certificates::{fast_challenge, sign_dynamic};
use pboc_proto::bank::{
    Afl, CryptogramType, Ctq, Cvr, Group, Objects, Path, Transaction as Kind, Ttq, amount_digits,
    pin_of_block, tags,
};

use super::last_record::Purchase;
use super::{NOT_NOW, Progress, Stage, Stored};
use crate::card::{Answer, Card, Request, require};
use crate::memory::Life;
use crate::session::Transaction;

impl Card {
    /// EMV Book 3, 6.5.8.
    pub(super) fn get_processing_options(&mut self, request: &mut Request<'_>) -> Answer {
        require(self.is_idle(), NOT_NOW)?;
        let bank = self.bank()?;
        let sent = tlv::find(&request.command.data, tags::COMMAND_TEMPLATE).ok().flatten();
        let sent = sent.ok_or(Status::WRONG_DATA)?;
        let mut data = bank.pdol_data(self.session.contactless, sent)?;
        let wants_sm = data.get(tags::SM_OFFERED) == Some(&[0x01]);
        let has_sm = bank.group(Group::Keys(Cipher::Sm4)).is_some();
        let cipher = if wants_sm && has_sm { Cipher::Sm4 } else { Cipher::TripleDes };
        bank.keys(cipher)?;
        let path = bank.choose_path(cipher, &data)?;
        let (aip, afl) = bank.options(cipher, path).ok_or(NOT_NOW)?;
        let atc = bank.counter(tags::ATC).next().ok_or(NOT_NOW)?;
        data.set(tags::AIP, aip.0);
        data.set(tags::ATC, atc.to_wire());
        let mut now = Progress {
            cipher,
            path,
            stage: Stage::AwaitingFirstAc,
            data,
            sent: sent.into(),
            cvr: Cvr::FRESH,
            arqc: None,
            issuer: None,
            script_failed: false,
        };
        let answer = match path {
            Path::Quick => self.quick_transaction(&mut now, afl, request)?,
            _ => tlv::encode(tags::FORMAT_1, &[&aip.0[..], afl].concat()),
        };
        self.bank_mut().set_counter(tags::ATC, atc);
        self.session.transaction = Transaction::Bank(Box::new(now));
        Ok(answer)
    }

    /// qPBOC: decides at once, and answers with the cryptogram.
    fn quick_transaction(
        &self,
        now: &mut Progress,
        afl: &[u8],
        request: &mut Request<'_>,
    ) -> Answer {
        let (bank, ttq) = (self.bank()?, now.data.read::<Ttq>(tags::TTQ).map_err(|_| NOT_NOW)?);
        let last = Afl::parse(afl).and_then(|Afl(records)| records.last().copied());
        let offline = bank
            .balance_after(&now.data)
            .filter(|_| is_purchase(&now.data) && !ttq.has(Ttq::ONLINE_WANTED))
            .and_then(|balance| Some((balance, last?, bank.private_key(now.cipher)?)));
        let kind = match offline {
            _ if self.df().life != Life::Active => CryptogramType::Aac,
            Some(_) => CryptogramType::Tc,
            None if ttq.has(Ttq::OFFLINE_ONLY) => CryptogramType::Aac,
            None => CryptogramType::Arqc,
        };
        let offline = offline.filter(|_| kind == CryptogramType::Tc);
        let balance = offline.as_ref().map(|offline| offline.0).or(bank.balance());
        now.cvr = now.cvr | self.history_on(now.path)?;
        now.cvr.set_first(kind);
        let proof = bank.generate(now, kind, balance)?;

        let mut answer = now.data.only(&[tags::AIP]);
        answer.update(&proof.objects().only(&[tags::ATC, tags::IAD, tags::CRYPTOGRAM]));
        answer.update(&bank.objects_in_records().only(&[tags::TRACK2, tags::PSN]));
        let mut ctq = Ctq::default();
        ctq.set(Ctq::ONLINE_PIN, kind == CryptogramType::Arqc && ttq.has(Ttq::ONLINE_PIN));
        answer.set(tags::CTQ, ctq.0);
        balance.inspect(|&balance| answer.set(tags::AVAILABLE, amount_digits(balance)));
        now.stage = Stage::Finished;
        if let Some((balance, (sfi, number, _), key)) = offline {
            if ttq.has(Ttq::FDDA_01) {
                let related = pboc_core::join!(1u8, request.random::<4>(), ctq, 0u8);
                now.data.set(tags::CARD_AUTHENTICATION, &related);
                answer.set(tags::CARD_AUTHENTICATION, related);
            }
            let signature =
                sign_dynamic(&key, proof.atc, &fast_challenge(&now.data), request.random);
            answer.set(tags::AFL, afl);
            answer.set(tags::DYNAMIC_SIGNATURE, signature.ok_or(NOT_NOW)?);
            let late = self.hold_back(&mut answer);
            let purchase = Purchase { last: (sfi, number), balance, proof, late };
            now.stage = Stage::AwaitingRecord(purchase);
        }
        Some(tlv::encode(tags::FORMAT_2, &answer.encode()))
            .filter(|a| a.len() <= 256)
            .ok_or(NOT_NOW)
    }

    /// Takes out of an answer the parts of fDDA that this card gives in its last record.
    fn hold_back(&self, answer: &mut Objects) -> Objects {
        let mut late = Objects::default();
        for (tag, is_late) in [
            (tags::DYNAMIC_SIGNATURE, self.habits().fdda_signature_last),
            (tags::CARD_AUTHENTICATION, self.habits().fdda_data_last),
        ] {
            if is_late {
                late.update(&answer.only(&[tag]));
                answer.set(tag, []);
            }
        }
        late
    }

    /// What the CVR tells of earlier transactions.
    pub(super) fn history_on(&self, path: Path) -> Result<Cvr, Status> {
        let mut history = self.bank()?.history;
        if path != Path::Standard && self.habits().cash_omits_script_count {
            history.set_script_commands(0);
        }
        Ok(history)
    }

    /// EMV Book 3, 6.5.12.
    pub(super) fn verify_bank_pin(&mut self, now: &mut Progress, block: &[u8]) -> Answer {
        require(block.len() == 8, Status::WRONG_LENGTH)?;
        let pin = self.bank()?.pin().ok_or(Status::DATA_NOT_FOUND)?;
        let tries: u8 = self.bank()?.objects.read(tags::PIN_TRIES).unwrap_or(0);
        now.cvr.set(Cvr::PIN_CHECKED | Cvr::PIN_WRONG, true);
        let left = tries.checked_sub(1).ok_or(Status::AUTHENTICATION_BLOCKED)?;
        if pin_of_block(block, None) != Some(pin) {
            self.bank_mut().objects.set(tags::PIN_TRIES, [left]);
            return Err(Status::failed_with_tries(left));
        }
        now.cvr.set(Cvr::PIN_WRONG, false);
        self.bank_mut().restore_pin_tries();
        Ok(Vec::new())
    }

    /// INTERNAL AUTHENTICATE (EMV Book 3, 6.5.9).
    pub(super) fn sign_challenge(&self, now: &mut Progress, request: &mut Request<'_>) -> Answer {
        let (bank, challenge) = (self.bank()?, &request.command.data);
        let ddol = bank.dol(now.cipher, now.path, tags::DDOL);
        let fits = !challenge.is_empty() && ddol.is_none_or(|ddol| ddol.split(challenge).is_some());
        require(fits, Status::WRONG_LENGTH)?;
        let key = bank.private_key(now.cipher).ok_or(NOT_NOW)?;
        let signature = sign_dynamic(&key, bank.counter(tags::ATC), challenge, request.random);
        now.cvr.set(Cvr::DDA_PERFORMED, true);
        Ok(tlv::encode(tags::FORMAT_1, &signature.ok_or(NOT_NOW)?))
    }
}

impl Stored {
    fn pdol_data(&self, contactless: bool, values: &[u8]) -> Result<Objects, Status> {
        let pdol = self.fci(contactless).and_then(|fci| tlv::find(fci, tags::PDOL).ok()?);
        let pdol = Dol::parse(pdol.unwrap_or_default()).map_err(|_| NOT_NOW)?;
        Objects::from_dol(&pdol, values).ok_or(Status::WRONG_LENGTH)
    }

    fn choose_path(&self, cipher: Cipher, data: &Objects) -> Result<Path, Status> {
        if let Ok(ttq) = data.read::<Ttq>(tags::TTQ) {
            return require(ttq.has(Ttq::QPBOC), NOT_NOW).map(|()| Path::Quick);
        }
        let pays_cash = data.get(tags::CASH_OFFERED) == Some(&[0x01])
            && self.options(cipher, Path::Cash).is_some()
            && self.balance_after(data).is_some();
        Ok(if pays_cash { Path::Cash } else { Path::Standard })
    }

    /// What electronic cash would have left, if it can pay this.
    pub(super) fn balance_after(&self, data: &Objects) -> Option<Amount> {
        let amount = data.amount(tags::AMOUNT).ok()?;
        let may_pay = data.get(tags::CURRENCY) == self.objects.get(tags::CARD_CURRENCY)
            && amount <= self.objects.amount(tags::CASH_LIMIT).unwrap_or(Amount::MAX)
            && !self.history.has(Cvr::LAST_ISSUER_AUTHENTICATION_FAILED | Cvr::LAST_SCRIPT_FAILED)
            && !self.pin_is_blocked();
        self.balance()?.checked_sub(amount).filter(|_| may_pay)
    }

    /// Those of the first two files, where the track and the sequence number are.
    fn objects_in_records(&self) -> Objects {
        let record = |sfi| self.group(Group::Record(pboc_proto::Sfi(sfi), 1)).unwrap_or_default();
        Objects::parse(&[record(1), record(2)].concat()).unwrap_or_default()
    }
}

pub(super) fn is_purchase(data: &Objects) -> bool {
    data.read(tags::TYPE) == Ok(Kind::Purchase.code())
}
