//! GET CHALLENGE, EXTERNAL AUTHENTICATE and INTERNAL AUTHENTICATE.

use alloc::vec::Vec;

use pboc_core::Status;
use pboc_crypto::secrets_equal;
use pboc_proto::KeyIndex;
use pboc_proto::base::Operation;
use pboc_proto::fmcos::KeyType;
use pboc_proto::secure::Challenge;

use crate::card::{Answer, Card, Request, require};

impl Card {
    /// 6.2.7.
    pub(super) fn get_challenge(&mut self, request: &mut Request<'_>) -> Answer {
        request.no_data()?;
        let bytes = match request.command.le {
            Some(4) => request.random::<4>().to_vec(),
            Some(8) => request.random::<8>().to_vec(),
            _ => return Err(Status::WRONG_LENGTH),
        };
        self.session.challenge = Challenge::new(&bytes);
        Ok(bytes)
    }

    /// 6.2.6. Up to eight bytes of the issuer's own may follow a DES cryptogram. An SM4
    /// cryptogram is a whole block, or that folded to eight bytes.
    pub(super) fn external_authenticate(
        &mut self,
        index: KeyIndex,
        request: &Request<'_>,
    ) -> Answer {
        let data = &request.command.data;
        require((8..=16).contains(&data.len()), Status::WRONG_LENGTH)?;
        let slot = self
            .find_key(self.session.df, KeyType::External, index)
            .ok_or(Status::DATA_NOT_FOUND)?;
        let key = self.use_key(slot)?;
        let (next, tries) = self.stored(slot)?.counted();
        require(tries.left > 0, Status::AUTHENTICATION_BLOCKED)?;
        let challenge = request.challenge.ok_or(Status::NO_CHALLENGE)?;
        let expected = match data.len() {
            8 => challenge.short_cryptogram(&key).to_vec(),
            _ => challenge.cryptogram(&key),
        };
        let given = data.get(..expected.len()).ok_or(Status::WRONG_LENGTH)?;

        let verdict = self.count_try(slot, secrets_equal(given, &expected))?;
        self.session.set_state(if verdict.is_ok() { next } else { 0 });
        verdict.map(|()| Vec::new()).map_err(|_| Status::AUTHENTICATION_FAILED)
    }

    /// 6.2.9. Each operation has its own type of key, so no transaction key can be reached.
    pub(super) fn internal_authenticate(
        &self,
        operation: Operation,
        index: KeyIndex,
        request: &Request<'_>,
    ) -> Answer {
        let data = &request.command.data;
        require(!data.is_empty(), Status::WRONG_LENGTH)?;
        let kind = match operation {
            Operation::Encrypt => KeyType::Encrypt,
            Operation::Decrypt => KeyType::Decrypt,
            Operation::Mac => KeyType::Mac,
        };
        let slot =
            self.find_key(self.session.df, kind, index).ok_or(Status::CONDITIONS_NOT_SATISFIED)?;
        let key = self.use_key(slot)?;
        match operation {
            Operation::Encrypt => key.encrypt(data),
            Operation::Decrypt => key.decrypt(data).map(|plain| plain.to_vec()),
            Operation::Mac => Ok(key.mac(data).0.to_vec()),
        }
        .map_err(|_| Status::WRONG_DATA)
    }
}
