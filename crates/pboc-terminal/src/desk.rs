//! What a service desk asks of a card, whether it has a purse or E-Card Pass.

use alloc::boxed::Box;
use alloc::vec::Vec;

use pboc_core::wire::Wire;
use pboc_core::{Amount, CardLink, Date};
use pboc_crypto::Pin;
use pboc_proto::ecard::WalletId;
use pboc_proto::issuer::{Maintenance, OnlineRequest};
use pboc_proto::purse::{Account, ISSUER_FILE, IssuerData, Transaction};
use pboc_proto::{Serial, TerminalId};

use crate::ecard::Ecard;
use crate::purse::Purse;
use crate::{Channel, Decline, Error, Terminal};

/// A card's purse and its E-Card Pass. It has at least one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Identity {
    /// The purse's file 15.
    pub purse: Option<IssuerData>,
    /// E-Card Pass's.
    pub ecard: Option<IssuerData>,
}

impl Identity {
    /// The purse's number, or else that of E-Card Pass.
    pub fn serial(&self) -> Serial {
        self.purse.or(self.ecard).map(|data| data.serial).unwrap_or_default()
    }

    /// Two only if the applications are two cards to the issuer.
    pub fn serials(&self) -> Vec<Serial> {
        let mut serials = Vec::from_iter(self.purse.iter().chain(&self.ecard).map(|it| it.serial));
        serials.dedup_by_key(|serial| serial.factor());
        serials
    }
}

/// A purse, a deposit or a wallet, whose application is selected.
pub(crate) enum OpenPocket<'a> {
    Purse(Box<Purse<'a>>, Account),
    Wallet(Ecard<'a>, WalletId),
}

impl OpenPocket<'_> {
    /// INITIALIZE FOR LOAD, which moves no money.
    pub(crate) fn begin_load(
        &mut self,
        amount: Amount,
        terminal: TerminalId,
    ) -> Result<OnlineRequest, Error> {
        match self {
            Self::Purse(purse, account) => {
                let kind = Transaction::Load(*account);
                purse.initialize_online(kind, purse.online_key_index(kind), amount, terminal)
            }
            Self::Wallet(ecard, wallet) => ecard.begin_load(*wallet, amount, terminal),
        }
    }
}

impl Terminal<'_, '_> {
    /// The terminal's number.
    pub fn id(&self) -> TerminalId {
        self.id
    }

    /// Resets the card, and reads its numbers and dates.
    pub fn identify(&mut self, card: &mut dyn CardLink) -> Result<Identity, Error> {
        let purse = if_present(self.open_purse(card).and_then(|it| Ok(it.issuer_data()?)))?;
        let ecard = if_present(Ecard::open_numbered(card, self.serial).map(|it| it.issuer_data()))?;
        if purse.is_none() && ecard.is_none() {
            return Err(Decline::NoApplication.into());
        }
        Ok(Identity { purse, ecard })
    }

    /// The card's word on one balance, under a MAC that the issuer can check. No money moves.
    pub fn state_balance(
        &mut self,
        card: &mut dyn CardLink,
        account: Account,
        wallet: Option<WalletId>,
        pin: Option<&Pin>,
    ) -> Result<OnlineRequest, Error> {
        self.open_pocket(card, account, wallet, pin)?.begin_load(Amount::ZERO, self.id)
    }

    /// Blocks the card's purse and its E-Card Pass, and succeeds only once the card says that they are.
    pub fn block_all(&mut self, card: &mut dyn CardLink) -> Result<(), Error> {
        let block = Maintenance::BlockApplication { permanent: false };
        self.maintain_all(card, &block, false)?;
        let is_purse_open = if_present(self.open_purse(card))?.is_some_and(|it| !it.is_blocked());
        let ecard = if_present(Ecard::open_numbered(card, self.serial))?;
        if is_purse_open || ecard.is_some_and(|it| it.require_unblocked().is_ok()) {
            return Err(Decline::NotBlocked.into());
        }
        Ok(())
    }

    /// Lifts a temporary block from whichever of the two has one, and says whether either had.
    pub fn unblock_all(&mut self, card: &mut dyn CardLink) -> Result<bool, Error> {
        Ok(self.maintain_all(card, &Maintenance::UnblockApplication, true)? > 0)
    }

    /// Writes a new last day into file 15 of the card's purse and of its E-Card Pass.
    pub fn write_expiry(&mut self, card: &mut dyn CardLink, expiry: Date) -> Result<(), Error> {
        let offset = (IssuerData::LEN - Date::LEN) as u8;
        let update =
            Maintenance::UpdateBinary { file: ISSUER_FILE, offset, data: expiry.to_wire() };
        if self.maintain_all(card, &update, false)? == 0 {
            return Err(Decline::Blocked.into());
        }
        Ok(())
    }

    /// Sends the command to the applications that are `blocked`, or that are not. Gives their number.
    fn maintain_all(
        &mut self,
        card: &mut dyn CardLink,
        action: &Maintenance,
        blocked: bool,
    ) -> Result<usize, Error> {
        let mut sent = 0;
        let purse = if_present(self.open_purse(card))?;
        if let Some(mut purse) = purse.filter(|it| it.is_blocked() == blocked) {
            purse.maintain(self.issuer()?, action.clone())?;
            sent += 1;
        }
        let ecard = if_present(Ecard::open_numbered(card, self.serial))?;
        if let Some(mut ecard) = ecard.filter(|it| it.require_unblocked().is_err() == blocked) {
            ecard.maintain(self.issuer()?, action.clone())?;
            sent += 1;
        }
        Ok(sent)
    }

    pub(crate) fn open_pocket<'c>(
        &self,
        card: &'c mut dyn CardLink,
        account: Account,
        wallet: Option<WalletId>,
        pin: Option<&Pin>,
    ) -> Result<OpenPocket<'c>, Error> {
        if let Some(wallet) = wallet {
            let ecard = Ecard::open_numbered(card, self.serial)?;
            ecard.require_unblocked()?;
            return Ok(OpenPocket::Wallet(ecard, wallet));
        }
        let mut purse = self.open_purse(card)?;
        purse.require_unblocked()?;
        if let Some(pin) = pin {
            purse.verify(pin)?;
        }
        Ok(OpenPocket::Purse(Box::new(purse), account))
    }

    fn open_purse<'c>(&self, card: &'c mut dyn CardLink) -> Result<Purse<'c>, Error> {
        let mut channel = Channel::new(card);
        channel.reset()?;
        self.find_purse(channel)
    }
}

fn if_present<T>(opened: Result<T, Error>) -> Result<Option<T>, Error> {
    match opened {
        Err(Error::Declined(Decline::NoApplication)) => Ok(None),
        opened => opened.map(Some),
    }
}
