//! Tills and the issuer, by network and by file, and the loss of the ledger.

use pboc_host::Host;
use pboc_host::office::{Confirm, Payout};
use pboc_proto::Serial;

use super::office::Paperwork;
use super::{Age, MERCHANTS, TILLS, World};
use crate::ledger::new_database;

impl World {
    /// A file may get no further than the till, or than the issuer.
    pub(super) fn exchange(&mut self) {
        let till = self.dice.below(TILLS);
        let legs = self.dice.pick(&[1, 2, 3, 3]);
        self.exchange_with(till, legs);
    }

    pub(super) fn exchange_twice_with_all(&mut self) {
        for till in (0..TILLS).chain(0..TILLS) {
            self.exchange_with(till, 3);
        }
    }

    pub(super) fn exchange_with(&mut self, index: usize, legs: usize) {
        let (till, place) = (&mut self.tills[index], (&self.host, &self.clock));
        let Some(token) = till.token.clone() else {
            return till.operate(place, |terminal| {
                terminal.upload().unwrap();
                terminal.fetch_hotlist().unwrap();
                terminal.check_in().unwrap();
            });
        };
        let parcel = till.operate(place, |terminal| terminal.pack(false).unwrap());
        till.parcels.push(token.seal_parcel(&parcel).unwrap());
        let parcel = till.parcels.len() - 1;
        if legs > 1 {
            self.answer(index, parcel);
        }
        if legs > 2 {
            self.receive(index, self.tills[index].replies.len() - 1);
        }
    }

    fn answer(&mut self, till: usize, parcel: usize) {
        let till = &mut self.tills[till];
        till.replies.push(self.host.answer_parcel(till.parcels[parcel].as_bytes()).unwrap().reply);
    }

    fn receive(&mut self, till: usize, reply: usize) {
        let till = &mut self.tills[till];
        let reply =
            till.token.as_ref().unwrap().open_reply(till.replies[reply].as_bytes()).unwrap();
        till.operate((&self.host, &self.clock), |terminal| terminal.receive(&reply).unwrap());
    }

    pub(super) fn deliver_an_old_file(&mut self) {
        let till = self.dice.below(TILLS);
        let (parcels, replies) = (self.tills[till].parcels.len(), self.tills[till].replies.len());
        if replies == 0 {
            return;
        }
        self.note("old file");
        if self.dice.one_in(2) {
            let parcel = self.dice.below(parcels);
            self.answer(till, parcel);
        } else {
            let reply = self.dice.below(replies);
            self.receive(till, reply);
        }
    }

    /// A number that no card here has, so that only the list itself is at stake.
    pub(super) fn list_a_number(&mut self) {
        let serial = Serial::from_digits(&(1_000_000 + self.operations).to_string()).unwrap();
        self.host.add_to_hotlist(serial, "stolen").unwrap();
        self.listed.push(serial);
    }

    /// Backs up, works on, restores, works on, and then does what the manual says.
    pub(super) fn lose_the_ledger(&mut self) {
        let [backup, restored] = [(); 2].map(|()| self.folder());
        self.host.copy_to(&backup, None).unwrap();
        self.paperwork.clear();
        self.age = Age::Doomed;
        let count = self.dice.below(150);
        self.play(count);

        Host::open(&backup).unwrap().copy_to(&restored, new_database().as_deref()).unwrap();
        self.host = self.clock.drive(Host::open(&restored).unwrap());
        self.note("restore");
        // A listing that no till has had is lost for good.
        let tills = &self.tills;
        self.listed.retain(|&serial| tills.iter().any(|till| till.journal.is_hotlisted(serial)));
        self.age = Age::Unconfirmed;
        let count = self.dice.below(40);
        self.play(count);
        assert!(self.host.perform(&Payout::new(MERCHANTS[0], "too soon")).is_err());

        self.exchange_twice_with_all();
        let paperwork = std::mem::take(&mut self.paperwork);
        let (payouts, others): (Vec<_>, Vec<_>) =
            paperwork.iter().partition(|paper| matches!(paper, Paperwork::Payout(_)));
        payouts.iter().for_each(|paper| paper.enter_again(&self.host));
        assert_eq!(self.host.perform(&Confirm::default()).unwrap().silent, []);
        others.iter().for_each(|paper| paper.enter_again(&self.host));
        self.age = Age::Lasting;
    }

    fn folder(&mut self) -> std::path::PathBuf {
        self.homes += 1;
        self.scratch.path().join(self.homes.to_string())
    }
}
