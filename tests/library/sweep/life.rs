//! Cards of several products in one scheme, from their making to the audit.

use pboc_card::{Card, VirtualCard};
use pboc_core::{CardLink, LinkError, Random, SeededRandom};
use pboc_crypto::{Cipher, Factor, Key};
use pboc_host::{ExistingCard, Host};
use pboc_proto::card_type::{CardType, CardTypes, DEFAULT_NAME};
use pboc_proto::issuer::{IssuerError, KeySource, Maintenance, Master, PurseKey, Verdict};
use pboc_proto::psam::KeyType;
use pboc_proto::purse::Account;
use pboc_proto::{KeyVersion, Serial};
use pboc_terminal::personalise::{Particulars, Profile, Script};
use pboc_terminal::purse::Purse;
use pboc_terminal::{Decline, Outcome, Resolution, Terminal};

use super::product::{Number, Product, Selection};
use crate::scheme::{Chip, PIN, Till, fen, holder, issue, psam_holder, terminal_id};

/// The terminal of the system that the cards come from, and the scheme's own.
const OLD_TERMINAL: u32 = 1;
const TERMINAL: u32 = 2;

const OLD_LOAD: u32 = 5000;
const OLD_FARE: u32 = 300;
const LOAD: u32 = 1000;
const FARE: u32 = 70;

/// How a card comes into the scheme.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    Issued,
    /// Used elsewhere, and then registered under a type that the operator wrote, if it needs one.
    Written,
    /// The same, under the type that was learnt from it.
    Learnt,
}

impl Origin {
    pub(super) fn possible_for(product: &Product) -> Vec<Self> {
        let mut origins = vec![Self::Written];
        origins.extend(product.can_be_issued().then_some(Self::Issued));
        origins.extend(product.can_be_learnt().then_some(Self::Learnt));
        origins
    }
}

/// A card, with the test's own account of its money in fen.
pub(super) struct Held {
    product: Product,
    origin: Origin,
    pub(super) chip: Chip,
    serial: Serial,
    opening: u32,
    loaded: u32,
    spent: u32,
}

/// A link that counts its exchanges, and may lose its card at one.
pub(super) struct Link<'a> {
    card: &'a mut Chip,
    pub(super) exchanges: u32,
    tear: Option<Tear>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Tear {
    Before(u32),
    After(u32),
}

impl<'a> Link<'a> {
    pub(super) fn new(card: &'a mut Chip, tear: Option<Tear>) -> Self {
        Self { card, exchanges: 0, tear }
    }
}

impl CardLink for Link<'_> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.card.reset()
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        self.exchanges += 1;
        match self.tear {
            Some(Tear::Before(at)) if self.exchanges >= at => Err(LinkError::NoAnswer),
            Some(Tear::After(at)) if self.exchanges > at => Err(LinkError::NoCard),
            Some(Tear::After(at)) if self.exchanges == at => {
                self.card.transmit(command).and(Err(LinkError::NoAnswer))
            }
            _ => self.card.transmit(command),
        }
    }
}

/// The keys of another personaliser, who has the scheme's masters and habits of its own.
struct Personaliser<'a> {
    host: Host,
    product: &'a Product,
}

impl KeySource for Personaliser<'_> {
    fn card_key(
        &mut self,
        master: Master,
        cipher: Cipher,
        factor: Factor,
    ) -> Result<(KeyVersion, Key), IssuerError> {
        let (version, key) = match self.product.levels {
            0 => self.master_keys(master, cipher)?.remove(0),
            _ => self.host.card_key(master, cipher, factor)?,
        };
        Ok((if self.product.reports_version_00 { KeyVersion(0) } else { version }, key))
    }

    fn master_keys(
        &mut self,
        master: Master,
        cipher: Cipher,
    ) -> Result<Vec<(KeyVersion, Key)>, IssuerError> {
        self.host.master_keys(master, cipher)
    }
}

pub(super) fn below(random: &mut SeededRandom, bound: usize) -> usize {
    let mut bytes = [0; 2];
    random.fill(&mut bytes);
    usize::from(u16::from_be_bytes(bytes)) % bound
}

fn particulars(product: &Product) -> Particulars {
    let mut card = holder(product.mark.into());
    card.cipher = product.cipher;
    card
}

/// A till that has fetched the scheme's types. A deployed scheme's PSAM is used as it comes.
pub(super) fn open_till(host: &Host, number: u32, products: &[&Product]) -> Till {
    let own_psam = match products {
        [only] => only.deployed.map(|deployed| deployed.psam),
        _ => None,
    };
    let text = Profile::built_in_text(own_psam.unwrap_or("psam")).unwrap();
    let mut psam = issue(host, &products[0].with_chip(text), &psam_holder(number));
    if own_psam.is_none() {
        for named in host.card_types().unwrap().types {
            let levels = |key| named.card_type.levels_of(key).len() as u8;
            psam.card.serve_levels(KeyType::Purchase, levels(PurseKey::Purchase));
            psam.card.serve_levels(KeyType::CardMaintenance, levels(PurseKey::Maintenance));
        }
    }
    let mut till = Till::new(host, psam);
    till.online().fetch_hotlist().unwrap();
    till
}

impl Held {
    fn new(product: &Product, origin: Origin, chip: Chip) -> Self {
        let serial = particulars(product).serial;
        Self { product: product.clone(), origin, chip, serial, opening: 0, loaded: 0, spent: 0 }
    }

    pub(super) fn issued(host: &Host, product: &Product) -> Self {
        Self::new(product, Origin::Issued, issue(host, &product.profile(), &particulars(product)))
    }

    /// Made under the keys of `old`, and entered in its register while it is still empty.
    fn made_elsewhere(old: &Host, product: &Product, origin: Origin) -> Self {
        let (profile, mut keys) = (product.profile(), Personaliser { host: old.clone(), product });
        let mut chip = VirtualCard::new(Card::blank(profile.chip().clone()), SeededRandom::new(1));
        Script::new(&profile, &particulars(product), &mut keys).unwrap().run(&mut chip).unwrap();
        let mut held = Self::new(product, origin, chip);
        held.register(old, &held.add_written_type(old));
        held
    }

    fn given(&self) -> Option<Serial> {
        (self.product.number == Number::Given).then_some(self.serial)
    }

    fn accounts(&self) -> &'static [Account] {
        if self.product.has_deposit { &Account::ALL } else { &[Account::Purse] }
    }

    fn add_written_type(&self, host: &Host) -> String {
        if self.product.is_usual() {
            return DEFAULT_NAME.into();
        }
        let name = format!("written-{}", self.product.mark);
        host.add_card_type(&name, &self.product.type_file().parse().unwrap()).unwrap();
        name
    }

    fn add_learnt_type(&mut self, host: &Host) -> String {
        let mut sought = CardTypes::default();
        if matches!(self.product.selection, Selection::UnlistedName | Selection::OwnIdentifier) {
            let file = format!("format = 1\n{}", self.product.selector_line());
            sought = CardTypes::only("sought", &file.parse().unwrap());
        }
        let given = (self.product.number != Number::InFile15).then_some(self.serial);
        let mut purse = Purse::open_among(&mut self.chip, &sought, given).unwrap();
        purse.verify(&PIN).unwrap();
        let mut learnt = host.learn_card_type(&purse.clues().unwrap()).unwrap().unwrap();
        // Without a file 15 nothing is learnt that tells two products apart, so the operator adds it.
        if learnt.matches.is_empty() {
            learnt.matches = self.product.type_file().parse::<CardType>().unwrap().matches;
        }
        let name = format!("learnt-{}", self.product.mark);
        host.add_card_type(&name, &learnt.to_string().parse().unwrap()).unwrap();
        name
    }

    /// As `pboc card register --card` does.
    fn register(&mut self, host: &Host, type_name: &str) {
        let (given, accounts) = (self.given(), self.accounts());
        let mut types = host.card_types().unwrap();
        // A type that matches any card would take this one. For that, the command has `--type`.
        types.types.retain(|named| !named.card_type.matches.is_empty());
        let mut purse = Purse::open_among(&mut self.chip, &types, given).unwrap();
        assert_eq!(purse.type_name(), type_name);
        assert_eq!(purse.issuer_data().unwrap().serial, self.serial);
        purse.verify(&PIN).unwrap();
        let surveys: Vec<_> = accounts.iter().map(|&one| purse.survey(one).unwrap()).collect();
        let load = surveys[0].load;
        let card = pboc_host::Card::new(self.serial, load.cipher, load.key_version);
        let mut existing = ExistingCard::new(card, type_name);
        existing.files = purse.files().clone();
        existing.openings = surveys.into_iter().map(Into::into).collect();
        host.register_existing(&existing).unwrap();
    }

    fn use_elsewhere(&mut self, till: &mut Till) {
        for &account in self.accounts() {
            let mut terminal = till.online().with_serial(self.given());
            approved(terminal.load(&mut self.chip, account, fen(OLD_LOAD), Some(&PIN)));
            approved(terminal.purchase(&mut self.chip, account, fen(OLD_FARE), Some(&PIN)));
            // The fare reaches the scheme only after the registration.
            self.opening += OLD_LOAD;
            self.spent += OLD_FARE;
        }
    }

    /// Runs a transaction whole, and then torn in three ways with a second tap. Gives how often the
    /// money must have moved.
    fn tap_with_tears(
        &mut self,
        terminal: &mut Terminal<'_, '_>,
        random: &mut SeededRandom,
        tap: impl Fn(&mut Terminal<'_, '_>, &mut dyn CardLink) -> Outcome,
    ) -> u32 {
        let mut link = Link::new(&mut self.chip, None);
        approved(tap(terminal, &mut link));
        let last = link.exchanges;
        let any = 1 + below(random, last as usize) as u32;
        for tear in [Tear::Before(last), Tear::After(last), Tear::After(any)] {
            let torn = tap(terminal, &mut Link::new(&mut self.chip, Some(tear)));
            assert!(matches!(torn, Outcome::Failed(_) | Outcome::Unknown(_)), "{tear:?}: {torn:?}");
            approved(tap(terminal, &mut self.chip));
        }
        // One more is settled with no new transaction.
        let torn = tap(terminal, &mut Link::new(&mut self.chip, Some(Tear::After(last))));
        assert!(matches!(torn, Outcome::Unknown(_)), "{torn:?}");
        terminal.take_recovered();
        terminal.recover(&mut self.chip, Some(&PIN)).unwrap();
        let settled: Vec<_> = terminal.take_recovered().iter().map(|one| one.settlement).collect();
        assert_eq!(settled, [Resolution::Done]);
        5
    }

    fn load_and_pay(&mut self, till: &mut Till, random: &mut SeededRandom) {
        for &account in self.accounts() {
            let mut terminal = till.online().with_serial(self.given());
            let loads = self.tap_with_tears(&mut terminal, random, |terminal, card| {
                terminal.load(card, account, fen(LOAD), Some(&PIN))
            });
            let mut terminal = till.offline().with_serial(self.given());
            let fares = self.tap_with_tears(&mut terminal, random, |terminal, card| {
                terminal.purchase(card, account, fen(FARE), Some(&PIN))
            });
            self.loaded += loads * LOAD;
            self.spent += fares * FARE;
        }
    }

    fn pay(&mut self, till: &mut Till) -> Outcome {
        let mut terminal = till.offline().with_serial(self.given());
        terminal.purchase(&mut self.chip, Account::Purse, fen(FARE), None)
    }

    /// Each command is sent once, so a MAC that the card refuses fails the test.
    fn maintain(&mut self, host: &mut Host, action: Maintenance) {
        let is_hidden =
            action == Maintenance::UnblockApplication && !self.product.tells_number_while_blocked();
        let given = if is_hidden { Some(self.serial) } else { self.given() };
        let mut purse =
            Purse::open_among(&mut self.chip, &host.card_types().unwrap(), given).unwrap();
        purse.maintain(host, action).unwrap();
    }

    fn block_and_unblock(&mut self, till: &mut Till) {
        till.host.add_to_hotlist(self.serial, "lost").unwrap();
        till.online().fetch_hotlist().unwrap();
        assert_eq!(self.pay(till), Outcome::Declined(Decline::Hotlisted { blocked: true }));
        till.host.remove_from_hotlist(self.serial).unwrap();
        till.online().fetch_hotlist().unwrap();
        assert_eq!(self.pay(till), Outcome::Declined(Decline::Blocked));
        self.maintain(&mut till.host, Maintenance::UnblockApplication);

        self.maintain(&mut till.host, Maintenance::BlockApplication { permanent: false });
        assert_eq!(self.pay(till), Outcome::Declined(Decline::Blocked));
        self.maintain(&mut till.host, Maintenance::UnblockApplication);
        approved(self.pay(till));
        self.spent += FARE;
    }

    fn money_on_card(&mut self, types: &CardTypes) -> u32 {
        let (given, accounts) = (self.given(), self.accounts());
        let mut purse = Purse::open_among(&mut self.chip, types, given).unwrap();
        purse.verify(&PIN).unwrap();
        accounts.iter().map(|&account| purse.balance(account).unwrap().fen()).sum()
    }

    /// Names the card if a step with it fails.
    fn step(&mut self, step: impl FnOnce(&mut Self)) {
        let _named = Named(format!("{:?}, {:?}", self.origin, self.product));
        step(self);
    }
}

struct Named(String);

impl Drop for Named {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("The card: {}", self.0);
        }
    }
}

#[track_caller]
pub(super) fn approved(outcome: Outcome) {
    assert!(matches!(outcome, Outcome::Approved(_)), "{outcome:?}");
}

/// Takes one card of each product through its life in the scheme of `host`. `old` is the system that
/// the registered ones come from. `between` runs before each card enters the scheme.
pub(super) fn live(
    host: &Host,
    old: &Host,
    plan: &[(Product, Origin)],
    random: &mut SeededRandom,
    mut between: impl FnMut(&mut SeededRandom),
) {
    let products: Vec<&Product> = plan.iter().map(|(product, _)| product).collect();
    let mut foreign = Vec::new();
    for (product, origin) in plan.iter().filter(|(_, origin)| *origin != Origin::Issued) {
        let _named = Named(format!("{product:?}"));
        foreign.push(Held::made_elsewhere(old, product, *origin));
    }
    let mut old_till = (!foreign.is_empty()).then(|| open_till(old, OLD_TERMINAL, &products));

    let (mut foreign, mut cards) = (foreign.into_iter(), Vec::new());
    for (product, origin) in plan {
        between(random);
        let _named = Named(format!("{origin:?}, {product:?}"));
        if *origin == Origin::Issued {
            cards.push(Held::issued(host, product));
            continue;
        }
        let mut held = foreign.next().unwrap();
        held.use_elsewhere(old_till.as_mut().unwrap());
        let type_name = match origin {
            Origin::Learnt => held.add_learnt_type(host),
            _ => held.add_written_type(host),
        };
        held.register(host, &type_name);
        cards.push(held);
    }

    let mut till = open_till(host, TERMINAL, &products);
    for card in &mut cards {
        card.step(|card| card.load_and_pay(&mut till, random));
        card.step(|card| card.block_and_unblock(&mut till));
    }
    let _named = Named(format!("{plan:?}"));
    if let Some(old_till) = &mut old_till {
        host.register_terminal(terminal_id(OLD_TERMINAL)).unwrap();
        old_till.host = host.clone();
        clear(old_till);
    }
    clear(&mut till);
    check_books(host, &mut cards);
}

fn clear(till: &mut Till) {
    for (record, verdict) in till.online().upload().unwrap() {
        assert_eq!(verdict, Verdict::Accepted, "{record:?}");
    }
    assert!(till.journal.pending().is_empty());
}

fn check_books(host: &Host, cards: &mut [Held]) {
    let types = host.card_types().unwrap();
    for card in cards.iter_mut() {
        let left = card.opening + card.loaded - card.spent;
        card.step(|card| assert_eq!(card.money_on_card(&types), left));
        let books = host.card(card.serial).unwrap().balances;
        assert_eq!(books.values().map(|sum| sum.fen()).sum::<i64>(), i64::from(left));
    }
    let audit = host.audit().unwrap();
    assert_eq!((audit.balanced, audit.open, audit.rejected), (true, 0, 0), "{audit:?}");
    let sum = |part: fn(&Held) -> u32| cards.iter().map(|card| i64::from(part(card))).sum();
    assert_eq!(
        [audit.opening, audit.loaded, audit.spent, audit.suspense].map(|total| total.fen()),
        [sum(|card| card.opening), sum(|card| card.loaded), sum(|card| card.spent), 0]
    );
}
