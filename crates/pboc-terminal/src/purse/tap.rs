//! What comes before every purse transaction: recovery, the hotlist, the dates and the PIN.

use alloc::vec::Vec;
use core::ops::ControlFlow;

use pboc_core::{Amount, CardLink};
use pboc_crypto::Pin;
use pboc_proto::issuer::PurseKey;
use pboc_proto::psam::KeyType;
use pboc_proto::purse::{Account, Initialize, Instruction, IssuerData, OfflineState, Transaction};
use pboc_proto::{Serial, base, secure};

use super::Purse;
use crate::admission::Presented;
use crate::journal::{Item, Purpose};
use crate::retry::Wanted;
use crate::terminal::Application;
use crate::{Channel, Decline, Error, Journal, Outcome, Recovered, Terminal};

/// A purse, with what it is presented for.
struct Tap<'a, 'card> {
    purse: &'a mut Purse<'card>,
    serial: Serial,
    kind: Transaction,
    amount: Amount,
    pin: Option<&'a Pin>,
}

impl Presented for Tap<'_, '_> {
    fn settle(&mut self, terminal: &mut Terminal<'_, '_>) -> Result<Vec<Recovered>, Error> {
        terminal.settle_purse(self.purse, self.pin)
    }

    fn completed_by(&self, torn: &Recovered) -> Option<Outcome> {
        match self.kind {
            Transaction::Purchase(_) => torn.completes_sale(self.amount),
            // A gate must learn that its record was not written, which only a composite one tells.
            kind => torn.completes(kind.code(), self.amount),
        }
    }

    fn is_hotlisted(&self, journal: &Journal) -> bool {
        journal.is_hotlisted(self.serial)
    }

    fn stop_hotlisted(&mut self, terminal: &mut Terminal<'_, '_>) -> Result<(), Decline> {
        let blocked = terminal.block_offline(self.purse).is_ok();
        Err(Decline::Hotlisted { blocked })
    }
}

impl Terminal<'_, '_> {
    /// A bank application can forget a torn purchase's last record at the first command that it is
    /// sent, so the search leaves such a one alone.
    pub(crate) fn find_purse<'c>(&self, channel: Channel<'c>) -> Result<Purse<'c>, Error> {
        let pending = self.journal.pending().iter();
        let spared: Vec<&[u8]> = pending.filter_map(Item::owing_last_record).collect();
        Purse::find(channel, self.journal.card_types(), self.serial, &spared)
    }

    /// Breaks if the tap only had to complete a torn transaction.
    pub(super) fn tap<'c>(
        &mut self,
        card: &'c mut dyn CardLink,
        kind: Transaction,
        amount: Amount,
        pin: Option<&Pin>,
    ) -> Result<ControlFlow<Outcome, Purse<'c>>, Error> {
        let price = matches!(kind, Transaction::Purchase(_)).then_some(amount);
        let purpose = Purpose::of_purse(kind);
        let wanted = Wanted { application: Application::Purse, purpose, price };
        if let ControlFlow::Break(outcome) = self.begin_tap(card, wanted, pin)? {
            return Ok(ControlFlow::Break(outcome));
        }
        let mut channel = Channel::new(card);
        channel.reset()?;
        let mut purse = self.find_purse(channel)?;
        purse.require_unblocked()?;
        let data = purse.issuer_data()?;
        let mut tap = Tap { purse: &mut purse, serial: data.serial, kind, amount, pin };
        if let ControlFlow::Break(outcome) = self.admit(&mut tap)? {
            return Ok(ControlFlow::Break(outcome));
        }
        // The holder of an expired card can still take the money off it.
        if kind != Transaction::Unload {
            self.check_dates(&data)?;
        }
        if let Some(pin) = pin.filter(|_| kind.needs_pin()) {
            purse.verify(pin)?;
        }
        Ok(ControlFlow::Continue(purse))
    }

    /// Reads the balance, if INITIALIZE has found it too little.
    pub(super) fn note_if_short<T>(
        &mut self,
        initialized: &Result<T, Error>,
        purse: &mut Purse<'_>,
        kind: Transaction,
    ) {
        if matches!(initialized, Err(Error::Declined(Decline::InsufficientFunds))) {
            let funds = purse.funds(kind.account()).ok();
            self.short_balance = funds.map(|funds| super::at_least_nothing(funds.balance));
        }
    }

    pub(crate) fn check_dates(&self, data: &IssuerData) -> Result<(), Decline> {
        let today = self.now().date();
        if let Some(first) = data.first_day()
            && today < first
        {
            return Err(Decline::NotYetValid(first));
        }
        match data.last_day() {
            Some(last) if today > last => Err(Decline::Expired(last)),
            _ => Ok(()),
        }
    }

    /// APPLICATION BLOCK with a MAC from the PSAM. A purchase of nothing tells the keys' version.
    fn block_offline(&mut self, purse: &mut Purse<'_>) -> Result<(), Error> {
        let serial = purse.issuer_data()?.serial;
        let mode = match purse.added_type() {
            Some(own) => own.secure_messaging,
            None if self.journal.card_types().session_key_cards.contains(serial) => {
                secure::Mode::SessionKey
            }
            None => secure::Mode::ChallengeIv,
        };
        let psam = self.psam()?;
        let psams_index = psam.enter_purse()?;
        let terms = Initialize {
            key_index: purse.key_index(PurseKey::Purchase).unwrap_or(psams_index),
            amount: Amount::ZERO,
            terminal: psam.terminal(),
        };
        let state: OfflineState = purse.initialize(
            &Instruction::Initialize(Transaction::Purchase(Account::Purse)).with(&terms),
        )?;

        let block = base::Instruction::ApplicationBlock { permanent: false }.command();
        let (version, algorithm) =
            purse.key_used(PurseKey::Maintenance, state.key_version, state.algorithm);
        let key = (KeyType::CardMaintenance, version, algorithm.cipher());
        let factors = purse.factors(psam, PurseKey::Maintenance)?;

        let challenge = purse.channel.challenge()?;
        let mac = psam.mac(key, &factors, mode, challenge, &secure::mac_input(&block))?;
        purse.channel.call(&secure::with_mac(block, mac)).map(drop)
    }
}
