//! The commands that use the card outside a transaction.

use alloc::{boxed::Box, vec::Vec};

use pboc_core::dol::Dol;
use pboc_core::{CardLink, DateTime, Response, Status, text, tlv};
use pboc_proto::bank::{Objects, Pan, Transaction, amount_digits, tags};
use pboc_terminal::bank::{Bank, Kernel, Pause};
use pboc_terminal::{Decline, Error};

use super::{Origin, Reply, Run, Screen};

/// Why the card's part stopped, as the display will say it.
pub(super) struct Stop(pub(super) Box<Screen>);

impl Stop {
    pub(super) fn because(screen: Screen) -> Self {
        Self(screen.into())
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::because(Screen::Failed(error))
    }
}

impl Run<'_> {
    pub(super) fn card(&mut self) -> Result<&mut dyn CardLink, Stop> {
        Ok(self.hardware.card().ok_or_else(|| Stop::because(Screen::NoCard))?.0)
    }

    /// Tells the cardholder why. Table D.61 has only the one status word for all of it.
    pub(super) fn stop(&mut self, Stop(screen): Stop) -> Status {
        self.show_ending(*screen);
        Status::CONDITIONS_NOT_SATISFIED
    }

    /// An ordinary APDU (D.1). The card is reset whenever it changes hands, so that the PC never
    /// inherits a verified PIN, nor a transaction.
    pub(super) fn pass_to_card(&mut self, apdu: &[u8], origin: Origin) -> Result<Response, Status> {
        self.ensure_idle()?;
        let is_same_user = self.session.card_user.take() == Some(origin);
        let card = self.card().map_err(|_| Status::CONDITIONS_NOT_SATISFIED)?;
        let answer = if is_same_user {
            card.transmit(apdu)
        } else {
            card.reset().and_then(|_| card.transmit(apdu))
        };
        let response = answer
            .ok()
            .and_then(|answer| Response::parse(answer).ok())
            .ok_or(Status::MEMORY_FAILURE)?;
        self.session.card_user = Some(origin);
        Ok(response)
    }

    fn application(&mut self) -> Result<Bank<'_>, Stop> {
        self.session.card_user = None;
        Ok(Bank::open(self.card()?)?)
    }

    pub(super) fn choose_application(&mut self, kernel: &mut Kernel) -> Result<(), Stop> {
        let names = kernel.candidates().iter().map(|candidate| text::printable(&candidate.label));
        kernel.choose(
            self.ask_choice(names.collect()).ok_or_else(|| Stop::because(Screen::Cancelled))?,
        );
        Ok(())
    }

    pub(super) fn card_number(&mut self) -> Option<Pan> {
        let number = match self.session.centre.as_ref().and_then(|centre| centre.open.as_ref()) {
            Some(open) => open.kernel.card_number(),
            None => self.application().ok()?.particulars().ok()?.card_number(),
        };
        Some(number.ok()?.pan)
    }

    /// GET ELECTRONIC CASH BALANCE (D.4.3), and the balance key.
    pub(super) fn cash_balance(&mut self) -> Reply {
        self.ensure_idle()?;
        let cash = self.application().and_then(|mut application| Ok(application.cash()?));
        let balance = cash.map_err(|why| self.stop(why))?.balance;
        self.show_ending(Screen::Cash(balance));
        Ok(amount_digits(balance).into())
    }

    /// GET DOL VALUE (D.4.5). A length of zero asks for the object as it is.
    pub(super) fn dol_value(&mut self, list: &[u8]) -> Reply {
        let mut answer = Vec::new();
        for &(tag, length) in Dol::parse(list).map_err(|_| Status::WRONG_DATA)?.entries() {
            let value =
                self.object(tag).filter(|_| tag != tags::PIN_DATA).ok_or(Status::WRONG_DATA)?;
            let fitted = match u8::try_from(length) {
                Ok(0) | Err(_) => value,
                Ok(length) => {
                    let entry = Dol::parse(&tag.bytes().chain([length]).collect::<Vec<_>>());
                    Objects::from([(tag, &value[..])]).fill(&entry.map_err(|_| Status::WRONG_DATA)?)
                }
            };
            tlv::put(&mut answer, tag, &fitted);
        }
        Ok(answer)
    }

    /// From the last transaction, or else the terminal's settings, or else the card.
    fn object(&mut self, tag: tlv::Tag) -> Option<Vec<u8>> {
        let centre = self.session.centre.as_ref()?;
        if let Some(open) = &centre.open {
            let known = open.kernel.get(tag).map(Vec::from);
            return known.or_else(|| open.kernel.get_data(self.hardware.card()?.0, tag).ok()?);
        }
        let settings = self.settings();
        if let Some(value) =
            centre.kernel.as_ref().and_then(|kernel| kernel.get(tag)).or(settings.objects.get(tag))
        {
            return Some(value.into());
        }
        let mut application = self.application().ok()?;
        application
            .get_data(tag)
            .ok()?
            .or_else(|| application.particulars().ok()?.get(tag).map(Vec::from))
    }

    /// VERIFY OFFLINE PIN (D.4.7).
    pub(super) fn verify_offline_pin(&mut self) -> Reply {
        self.ensure_idle()?;
        let status = self.check_typed_pin().map_err(|why| self.stop(why))?;
        self.session.card_user = Some(Origin::Centre);
        let tries_left = status.tries_left().unwrap_or_default();
        self.show_ending(match status {
            Status::OK => Screen::PinAccepted,
            _ => Screen::Failed(Decline::WrongPin { tries_left }.into()),
        });
        if status == Status::OK { Ok(Vec::new()) } else { Err(status) }
    }

    fn check_typed_pin(&mut self) -> Result<Status, Stop> {
        // A card takes VERIFY only in a transaction. This one ends there, so its date is of no account.
        let mut kernel = Kernel::new(
            self.settings(),
            Transaction::Balance,
            DateTime([0x20, 0, 1, 1, 0, 0, 0]),
            self.module,
        );
        self.session.card_user = None;
        while kernel.advance(self.card()?)? == Pause::Choice {
            self.choose_application(&mut kernel)?;
        }
        self.ask_pin(None).ok_or_else(|| Stop::because(Screen::Cancelled))?;
        let status = self.hardware.card().and_then(|(card, _)| self.module.verify_pin(card));
        self.module.forget_pin();
        status.ok_or_else(|| Stop::because(Screen::NoCard))
    }
}
