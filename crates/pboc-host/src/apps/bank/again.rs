//! An online transaction that comes with its approval, since a restore may have lost it.

use pboc_crypto::secrets_equal;
use pboc_proto::bank::{Request, ResponseCode, tags};
use pboc_proto::issuer::{Decline, Verdict};

use super::authorise::{digest, terms};
use super::clearing::day_of;
use super::transaction::Transaction;
use crate::books::{Evidence, State};
use crate::error::Result;
use crate::register::Caller;
use crate::scheme::Host;

impl Host {
    /// Only the issuer can have made the ARPC, so the PIN and the balance are not checked again.
    pub(crate) fn take_bank_again(
        &self,
        caller: Caller,
        request: &Request,
        approval: &[u8],
    ) -> Result<Verdict> {
        caller.acts_for(request.terminal)?;
        let (kind, amount) = terms(request, None)?;
        let proof = self.verify_cryptogram(request.card, &request.data, Decline::WrongMac)?;
        let arqc = request.data.read(tags::CRYPTOGRAM).map_err(Decline::from)?;
        let code = ResponseCode::APPROVED;
        if !secrets_equal(approval, &pboc_core::join!(proof.session.arpc(arqc, code), code)) {
            return Err(Decline::WrongMac.into());
        }
        let now = self.now();
        let mut lost = Transaction {
            kind,
            account: Some(proof.holder.account.id),
            trace: request.trace.cast_signed(),
            digest: digest(request),
            ..Transaction::of(&proof, request.terminal, amount, day_of(&request.data, now))
        };
        self.store().write(|tx| {
            if Transaction::find(tx, lost.card, lost.atc)?.is_some() {
                return Ok(Verdict::Duplicate);
            }
            // A load waits for its script notice, as it did the first time.
            let state = if kind.is_load() { State::Unknown } else { State::Done };
            lost.insert(tx, now, state, Evidence::None)?;
            Ok(Verdict::Accepted)
        })
    }
}
