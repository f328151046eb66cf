//! A scheme with a clock that stands still.

use std::sync::LazyLock;

use pboc_card::{Card, VirtualCard};
use pboc_core::{Amount, DateTime, SeededRandom};
use pboc_crypto::Pin;
use pboc_host::{Host, HostError};
use pboc_proto::ecard::EnterpriseId;
use pboc_proto::purse::Account;
use pboc_proto::{Serial, TerminalId};
use pboc_terminal::personalise::{Particulars, Profile, Script};
use pboc_terminal::purse::Purse;
use pboc_terminal::{Journal, Psam, Terminal};

use crate::ledger::Ledger;

/// Everything happens in one second, which is the hardest case for telling transactions apart.
pub(crate) const NOW: DateTime = DateTime([0x20, 0x26, 0x12, 0x20, 0x08, 0x15, 0x30]);
pub(crate) static PIN: LazyLock<Pin> = LazyLock::new(|| "123456".parse().unwrap());

pub(crate) const ENTERPRISE: EnterpriseId = EnterpriseId([0, 0, 0, 0, 0, 1]);

pub(crate) type Chip = VirtualCard<SeededRandom>;

pub(crate) fn fen(fen: u32) -> Amount {
    Amount::from_fen(fen)
}

/// A new scheme. Every one has the same keys, so a card made under one can be registered with another.
pub(crate) fn host() -> Host {
    Ledger::new().host
}

/// Certifies every bank card, so that the CA's keys are made once.
pub(crate) static CERTIFIER: LazyLock<Host> = LazyLock::new(host);

/// A built-in profile with some of its text replaced.
pub(crate) fn edited(name: &str, edits: &[(&str, &str)]) -> Profile {
    let text =
        edits.iter().fold(Profile::built_in_text(name).unwrap().to_owned(), |text, (old, new)| {
            assert!(text.contains(old), "{old}");
            text.replace(old, new)
        });
    Profile::parse(&text).unwrap()
}

pub(crate) fn holder(number: u32) -> Particulars {
    let mut card = Particulars::card(Serial::from_digits(&number.to_string()).unwrap(), NOW.date());
    (card.enterprise, card.employee_id) = (ENTERPRISE, number.to_string());
    card
}

pub(crate) fn psam_holder(number: u32) -> Particulars {
    let mut psam = Particulars::psam(terminal_id(number), NOW.date());
    psam.enterprise = ENTERPRISE;
    psam
}

pub(crate) fn terminal_id(number: u32) -> TerminalId {
    TerminalId::from_digits(&number.to_string()).unwrap()
}

/// Enters a card whose chip exists already.
pub(crate) fn register(host: &Host, script: &Script) {
    host.issue_card(script, || Ok::<_, HostError>(())).unwrap();
}

pub(crate) fn script(host: &Host, profile: &Profile, card: &Particulars) -> Script {
    let keys = if profile.has_bank() { &CERTIFIER } else { host };
    Script::new(profile, card, &mut keys.clone()).unwrap()
}

pub(crate) fn issue(host: &Host, profile: &Profile, card: &Particulars) -> Chip {
    let mut chip = VirtualCard::new(Card::blank(profile.chip().clone()), SeededRandom::new(1));
    let script = script(host, profile, card);
    script.run(&mut chip).unwrap();
    register(host, &script);
    chip
}

pub(crate) fn issue_psam(host: &Host, number: u32) -> Chip {
    issue(host, &edited("psam", &[]), &psam_holder(number))
}

pub(crate) fn balance(card: &mut Chip, account: Account) -> Amount {
    let mut purse = Purse::open(card).unwrap();
    purse.verify(&PIN).unwrap();
    purse.balance(account).unwrap()
}

/// A terminal whose parts all work.
pub(crate) struct Till {
    pub(crate) host: Host,
    pub(crate) journal: Journal,
    pub(crate) psam: Psam<'static>,
}

impl Till {
    pub(crate) fn new(host: &Host, psam: Chip) -> Self {
        Self { host: host.clone(), journal: Journal::in_memory(), psam: Psam::open(psam).unwrap() }
    }

    /// In a scheme of its own, with a purse of this profile that holds 100.00.
    pub(crate) fn with_card(profile: &Profile) -> (Self, Chip) {
        let host = host();
        let (mut till, mut card) =
            (Self::new(&host, issue_psam(&host, 1)), issue(&host, profile, &holder(1)));
        till.online().load(&mut card, Account::Purse, fen(10_000), Some(&PIN)).approved().unwrap();
        (till, card)
    }

    pub(crate) fn offline(&mut self) -> Terminal<'_, 'static> {
        Terminal::new(self.psam.terminal(), &mut self.journal, &|| NOW).with_psam(&mut self.psam)
    }

    pub(crate) fn online(&mut self) -> Terminal<'_, 'static> {
        let Self { host, journal, psam } = self;
        Terminal::new(psam.terminal(), journal, &|| NOW).with_psam(psam).with_issuer(host)
    }
}
