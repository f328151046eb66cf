//! The terminal's side of its PSAM.

use alloc::{boxed::Box, vec::Vec};

use pboc_core::wire::Wire;
use pboc_core::{CardLink, Command, Status};
use pboc_crypto::{Cipher, Factor, Mac, pad};
use pboc_proto::chip::MissingStatus;
use pboc_proto::ecard::{self, EnterpriseId};
use pboc_proto::psam::{
    self, ApplicationData, AuthoriseCancel, CancelMac2, CryptMode, InitPurchase, Instruction,
    KeyType, PurchaseMac1, Usage,
};
use pboc_proto::secure::{Challenge, Mode};
use pboc_proto::{FileId, KeyIndex, KeyVersion, TerminalId, base};

use crate::error::if_offered;
use crate::journal::CardId;
use crate::purse::status_of;
use crate::{Channel, Decline, Error, Party};

/// A PSAM with its application selected. Keep it between transactions.
pub struct Psam<'a> {
    link: Box<dyn CardLink + 'a>,
    terminal: TerminalId,
    /// The SELECT that entered the application that was opened.
    select: Command,
    key_index: KeyIndex,
    /// `Some` while the E-Card Pass application is selected in place of the one that was opened.
    enterprise: Option<EnterpriseId>,
    levels: Vec<Level>,
}

/// A diversification level above the card's serial number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Level {
    /// The issuer identifier in the card's file 15.
    Issuer,
    Fixed(Factor),
}

impl<'a> Psam<'a> {
    /// Resets the PSAM, reads its terminal number, and enters its application: DF01, or else the
    /// one with T-Union's or City Union's name.
    pub fn open(link: impl CardLink + 'a) -> Result<Self, Error> {
        Self::open_application(link, psam::APPLICATION)
    }

    /// As [`Psam::open`], for a PSAM whose keys are in another DF. Only for DF01 are the names tried.
    pub fn open_application(
        mut link: impl CardLink + 'a,
        application: FileId,
    ) -> Result<Self, Error> {
        let mut channel = Channel::to(Party::Psam, &mut link);
        channel.reset()?;
        let terminal = TerminalId::take(&mut &channel.read_binary(psam::TERMINAL_FILE)?[..]);
        let terminal = terminal.ok_or(crate::Fault::BadAnswer { party: Party::Psam, ins: 0xB0 })?;
        let select = enter_application(&mut channel, application)?;
        let application_data =
            if_offered(channel.read_binary(psam::APPLICATION_FILE))?.unwrap_or_default();
        let key_index = KeyIndex(application_data.first().copied().unwrap_or(0x01));
        Ok(Self {
            link: Box::new(link),
            terminal,
            select,
            key_index,
            enterprise: None,
            levels: Vec::new(),
        })
    }

    /// For masters that are diversified two or three times: the levels above the serial number,
    /// nearest first. They apply to every card, whatever its type says.
    #[must_use]
    pub fn with_levels(self, levels: Vec<Level>) -> Self {
        Self { levels, ..self }
    }

    pub fn terminal(&self) -> TerminalId {
        self.terminal
    }

    /// Returns to the application that was opened, and gives the index of the cards' purchase key.
    pub(crate) fn enter_purse(&mut self) -> Result<KeyIndex, Error> {
        if self.enterprise.is_some() {
            let select = self.select.clone();
            self.channel().call(&select)?;
            self.enterprise = None;
        }
        Ok(self.key_index)
    }

    /// Selects the E-Card Pass application, and gives the enterprise that its file 17 names.
    pub fn enter_ecard(&mut self) -> Result<EnterpriseId, Error> {
        if let Some(enterprise) = self.enterprise {
            return Ok(enterprise);
        }
        let mut channel = self.channel();
        channel.call(&base::select_name(ecard::AID)).map_err(|error| match status_of(&error) {
            Some(Status::FILE_NOT_FOUND) => Decline::PsamOfNoEnterprise.into(),
            _ => error,
        })?;
        let data = ApplicationData::take(&mut &channel.read_binary(psam::APPLICATION_FILE)?[..]);
        let data = data.ok_or(crate::Fault::BadAnswer { party: Party::Psam, ins: 0xB0 })?;
        Ok(*self.enterprise.insert(EnterpriseId::of_issuer(data.issuer)))
    }

    /// Has the PSAM check a cancel's MAC1, and give MAC2.
    pub(crate) fn authorise_cancel(
        &mut self,
        request: &AuthoriseCancel,
        factors: &[Factor],
    ) -> Result<CancelMac2, Error> {
        self.channel()
            .ask(&Instruction::AuthoriseCancel.command().with_data(with_factors(request, factors)))
    }

    /// For commands that have no method here.
    pub fn channel(&mut self) -> Channel<'_> {
        Channel::to(Party::Psam, &mut *self.link)
    }

    /// INIT_SAM_FOR_PURCHASE.
    pub fn init_purchase(
        &mut self,
        terms: &InitPurchase,
        factors: &[Factor],
    ) -> Result<PurchaseMac1, Error> {
        self.channel()
            .ask(&Instruction::InitPurchase.command().with_data(with_factors(terms, factors)))
    }

    /// CREDIT_SAM_FOR_PURCHASE: whether MAC2 is right. A wrong one costs the PSAM a try.
    pub fn credit_purchase(&mut self, mac2: Mac) -> Result<bool, Error> {
        let command = Instruction::CreditPurchase.command().with_data(mac2.0);
        match self.channel().exchange(&command)?.status {
            Status::OK => Ok(true),
            status if status == Status::WRONG_MAC || status.tries_left().is_some() => Ok(false),
            status => Err(Decline::of_status(Party::Psam, command.ins, status).into()),
        }
    }

    /// A secure-messaging MAC under a card's key, by INIT_FOR_DESCRYPT and DES CRYPT.
    pub(crate) fn mac(
        &mut self,
        (kind, version, cipher): (KeyType, KeyVersion, Cipher),
        factors: &[Factor],
        mode: Mode,
        challenge: Challenge,
        data: &[u8],
    ) -> Result<Mac, Error> {
        let version = if cipher == Cipher::Sm4 { psam::sm4_version(version) } else { version };
        let usage = Usage { kind, levels: factors.len() as u8 };
        let (init, iv) = match mode {
            Mode::ChallengeIv => {
                let init = Instruction::InitCrypt(usage, version).command();
                (init.with_data(with_factors(&[0u8; 0], factors)), challenge.bytes())
            }
            // Another maker's PSAM refuses this, and then no MAC goes to the card.
            Mode::SessionKey => {
                let init = Instruction::InitSession(usage, version).command();
                (init.with_data(with_factors(&challenge.bytes(), factors)), [0; 8])
            }
        };
        self.channel().call(&init)?;

        let mut blocks = iv.to_vec();
        blocks.resize(cipher.block_len(), 0);
        blocks.extend(pad(data, cipher.block_len()));
        let crypt = Instruction::Crypt(CryptMode { mac: true, more: false, iv: true }).command();
        self.channel().ask(&crypt.with_data(blocks).with_le(Mac::LEN as u8))
    }

    pub(crate) fn has_levels(&self) -> bool {
        !self.levels.is_empty()
    }

    /// The factors of a purse's keys, by the levels that the PSAM was opened with.
    pub(crate) fn factors(&self, card: CardId) -> Vec<Factor> {
        let upper = self.levels.iter().map(|level| match *level {
            Level::Issuer => Factor(card.issuer.0),
            Level::Fixed(factor) => factor,
        });
        [card.serial.factor()].into_iter().chain(upper).collect()
    }
}

/// Gives the SELECT that worked.
fn enter_application(channel: &mut Channel<'_>, id: FileId) -> Result<Command, Error> {
    let by_id = base::select_id(id);
    let status = channel.exchange(&by_id)?.status;
    if status == Status::OK {
        return Ok(by_id);
    }
    if id != psam::APPLICATION || MissingStatus::new(status).is_none() {
        return Err(channel.refusal(&by_id, status));
    }
    // T-Union's gates send only the start of the name, so its end may differ between PSAMs.
    for name in [&psam::T_UNION_NAME[..7], psam::CITY_UNION_NAME] {
        let by_name = base::select_name(name);
        match channel.exchange(&by_name)?.status {
            Status::OK => return Ok(by_name),
            missing if MissingStatus::new(missing).is_some() => {}
            blocked => return Err(channel.refusal(&by_name, blocked)),
        }
    }
    Err(channel.refusal(&by_id, status))
}

fn with_factors<T: Wire>(start: &T, factors: &[Factor]) -> Vec<u8> {
    let mut data = Vec::with_capacity(T::LEN + factors.len() * Factor::LEN);
    start.put(&mut data);
    factors.iter().for_each(|factor| factor.put(&mut data));
    data
}
