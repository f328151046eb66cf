//! Sending the commands that only the issuer can secure.

use pboc_core::Status;
use pboc_proto::issuer::{Issuer, Maintenance, MaintenanceRequest, Report};
use pboc_proto::secure::Challenge;

use super::Purse;
use crate::{Channel, Decline, Error};

impl Purse<'_> {
    /// Has the issuer secure a maintenance command for this card's challenge, and sends it.
    pub fn maintain(&mut self, issuer: &mut dyn Issuer, action: Maintenance) -> Result<(), Error> {
        let request = self.maintenance_request(action)?;
        self.channel.maintain(issuer, request)
    }

    /// The request that [`Purse::maintain`] makes, to be changed and given to [`Channel::maintain`].
    pub fn maintenance_request(&self, action: Maintenance) -> Result<MaintenanceRequest, Decline> {
        let serial = self.issuer_data()?.serial;
        let mut request = MaintenanceRequest::new(serial, Challenge::default(), action);
        request.only_if_registered = self.is_serial_given || self.added_type().is_some();
        Ok(request)
    }
}

impl Channel<'_> {
    /// Puts a new challenge of the selected application into the request, has the issuer secure the
    /// command, and sends it.
    ///
    /// Three wrong MACs block an application for good (JR/T 0025.1, 6.2.4). So the issuer is told of
    /// a refusal, and then declines to make that MAC again unless the request says `again`.
    pub fn maintain(
        &mut self,
        issuer: &mut dyn Issuer,
        mut request: MaintenanceRequest,
    ) -> Result<(), Error> {
        request.challenge = self.challenge()?;
        let command = issuer.maintain(&request)?;
        let status = self.exchange(&command)?.status;
        let accepted = status == Status::OK;
        if accepted || Decline::is_refused_mac(status) {
            // The card's answer matters more to the caller than an issuer that cannot be reached.
            let _ = issuer.report(&Report::Secured { key: request.securing_key(), accepted });
        }
        if accepted { Ok(()) } else { Err(self.refusal(&command, status)) }
    }
}

impl Decline {
    /// Whether a card has refused a maintenance command's MAC. RELOAD PIN gets 9302 from some cards.
    pub fn is_refused_mac(status: Status) -> bool {
        matches!(status, Status::WRONG_SECURE_MESSAGE | Status::WRONG_MAC)
    }
}
