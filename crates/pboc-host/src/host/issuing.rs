//! Issuing a card or a PSAM: its entries in the register, and its personalisation.

use super::reissue::IssuedCard;
use pboc_core::{Amount, DateTime};
use pboc_proto::card_type::DEFAULT_NAME;
use pboc_proto::ecard::{CANCEL, EnterpriseId, ONLINE_CANCEL, ONLINE_PURCHASE};
use pboc_proto::issuer::IssuerError;
use pboc_proto::{Serial, TerminalId};
use pboc_terminal::personalise::{IssuedPurse, Kind, Particulars, Profile, ProfileError, Script};

use crate::apps::bank::NewBankCard;
use crate::apps::ecard;
use crate::books::{withdraw_card, withdraw_terminal};
use crate::error::{HostError, Result, error};
use crate::register::{
    Card, CardId, RegisteredWallet, Typing, Wallet, add_own_type, load_types, remove_if_unused,
    terminals,
};
use crate::scheme::Host;
use crate::store::Tx;

/// All that one script adds to the register.
#[derive(Default)]
struct Registration {
    terminal: Option<NewTerminal>,
    card: Option<Card>,
    purse: Option<IssuedPurse>,
    has_own_ecard_key: bool,
    bank_card: Option<NewBankCard>,
    wallets: Vec<Wallet>,
    issued: Option<IssuedCard>,
}

struct NewTerminal {
    id: TerminalId,
    enterprise: Option<EnterpriseId>,
}

impl Host {
    /// The script that personalises a card under this scheme's keys. It registers nothing.
    ///
    /// Where `card` names none, the enterprise is the scheme's first and the employee's id is the
    /// card's number. The card gets as much of the name as fits, and the register all of it.
    pub fn script(&self, profile: &Profile, card: &Particulars) -> Result<Script> {
        let mut card = card.clone();
        card.may_cut_name = true;
        if card.enterprise == EnterpriseId::default() {
            card.enterprise = self.keys()?.enterprises().next().unwrap_or_default();
        }
        self.ensure_enterprise(card.enterprise)?;
        if card.employee_id.is_empty() {
            card.employee_id = format!("{:0>1}", card.serial.to_string().trim_start_matches('0'));
        }
        Script::new(profile, &card, &mut self.clone()).map_err(unusable)
    }

    /// Issues the card or the PSAM that `script` makes.
    ///
    /// One transaction registers it with its card type, its bank application and its wallets. Then
    /// `write` puts the script on a chip. If that fails, the registration is taken back and the
    /// number stays free.
    ///
    /// ```
    /// use pboc_card::{Card, VirtualCard};
    /// use pboc_host::{Host, Keys};
    /// use pboc_terminal::personalise::{Particulars, Profile};
    /// type Error = Box<dyn std::error::Error>;
    ///
    /// let host = Host::in_memory(Keys::default())?;
    /// let profile = Profile::built_in("purse").ok_or("no such profile")?;
    /// let holder = Particulars::card("00003104000000000017".parse()?, "2026-01-01".parse()?);
    /// let mut chip = VirtualCard::new(Card::blank(profile.chip().clone()), pboc_io::SystemRandom);
    ///
    /// let script = host.script(&profile, &holder)?;
    /// host.issue_card(&script, || script.run(&mut chip).map_err(Error::from))?;
    /// assert_eq!(host.card(holder.serial)?.card.expiry, Some("2036-01-01".parse()?));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn issue_card<E: From<HostError>>(
        &self,
        script: &Script,
        write: impl FnOnce() -> Result<(), E>,
    ) -> Result<(), E> {
        let registration = self.registration(script)?;
        let known_types = self.store().write(|tx| {
            let known_types: Vec<String> = tx.all("SELECT name FROM card_types", &[])?;
            registration.enter(tx, self.now()).map(|()| known_types)
        })?;
        let written = write();
        if written.is_err() {
            self.store().write(|tx| registration.withdraw(tx, &known_types))?;
        } else if let Some(issued) = &registration.issued {
            self.store().write(|tx| issued.mark_made(tx))?;
        }
        written
    }

    /// Takes back the registration of a card whose personalisation failed, with its wallets. Refuses
    /// once anything has been booked for it.
    pub fn unregister_card(&self, serial: Serial) -> Result<()> {
        self.store().write(|tx| {
            withdraw_card(tx, serial)?;
            withdraw_wallets(tx, serial)
        })
    }

    /// Does all that needs the keys, which a transaction may not ask for.
    fn registration(&self, script: &Script) -> Result<Registration> {
        let (profile, holder) = (script.profile(), script.particulars());
        let mut registration = Registration::default();
        match profile.kind() {
            Kind::Psam => {
                let enterprise = script.enterprise();
                if let Some(id) = enterprise {
                    self.ensure_fits_enterprise(profile, id)?;
                }
                registration.terminal = Some(NewTerminal { id: holder.terminal(), enterprise });
            }
            Kind::Card if !profile.is_bank_only() => {
                registration.card = Some(purse_card(script));
                registration.purse = script.purse();
                registration.has_own_ecard_key = script.gives_ecard_own_key();
            }
            _ => {}
        }
        if let Some(version) = script.bank_key_version() {
            let number = holder.card_number().map_err(unusable)?;
            let mut card = Card::new(number.serial(), holder.cipher, version);
            card.holder.clone_from(&holder.name);
            card.ceiling = profile.cash_ceiling();
            card.expiry = Some(holder.expiry);
            registration.bank_card =
                Some(self.new_bank_card(number, &card, holder.pin.as_ref())?);
        }
        for setup in script.wallets() {
            let wallet = Wallet::new(holder.serial, setup.wallet(), setup.key_version());
            self.ensure_fits_enterprise(profile, wallet.id.enterprise)?;
            registration.wallets.push(wallet);
        }
        if registration.card.is_some() || registration.bank_card.is_some() {
            let card = CardId::of(serial_of(script)?);
            registration.issued = Some(IssuedCard::new(&*self.keys()?, card, holder)?);
        }
        Ok(registration)
    }

    /// Refuses a card or a PSAM whose MACs would have other type codes than its enterprise's.
    fn ensure_fits_enterprise(&self, profile: &Profile, id: EnterpriseId) -> Result<()> {
        self.ensure_enterprise(id)?;
        let (own, wanted) = (profile.chip().wallet_types, self.type_codes(id)?);
        // A PSAM has no part in online transactions.
        let fits = match profile.kind() {
            Kind::Psam => own.on_card(CANCEL) == wanted.on_card(CANCEL),
            _ => own == wanted,
        };
        if fits {
            return Ok(());
        }
        let [purchase, cancel, online_cancel] =
            [ONLINE_PURCHASE, CANCEL, ONLINE_CANCEL].map(|kind| wanted.on_card(kind));
        let line = format!(
            r#"wallet_types = {{ online_purchase = "{purchase}", cancel = "{cancel}", online_cancel = "{online_cancel}" }}"#
        );
        Err(error!(
            Input,
            "the profile has the type codes {own}, and enterprise {id} has {wanted}: change the enterprise's with `pboc enterprise add --type-codes`, or give the profile's [chip] the line {line}",
            "模板的交易类型标识为 {own}，而企业 {id} 的为 {wanted}：请用 `pboc enterprise add --type-codes` 修改企业的设置，或在模板的 [chip] 中加入 {line}"
        ))
    }
}

/// The number under which the register has the card. That of a bank card alone comes from its PAN.
pub(super) fn serial_of(script: &Script) -> Result<Serial> {
    let holder = script.particulars();
    if script.profile().is_bank_only() {
        return Ok(holder.card_number().map_err(unusable)?.serial());
    }
    Ok(holder.serial)
}

fn withdraw_wallets(tx: &mut Tx<'_>, serial: Serial) -> Result<()> {
    for known in RegisteredWallet::of_card(tx, serial)? {
        ecard::withdraw_wallet(tx, serial, known.wallet.id)?;
    }
    Ok(())
}

/// Two people may have one name, but not one identity number.
fn ensure_same_id_number(tx: &mut Tx<'_>, wallet: &Wallet, new: &IssuedCard) -> Result<()> {
    let Some(own) = &new.id_number else { return Ok(()) };
    let employee = crate::names::id(&wallet.employee)?;
    for other in RegisteredWallet::of_employee(tx, wallet.id.enterprise, &employee)? {
        let serial = other.wallet.serial;
        let theirs = IssuedCard::find(tx, CardId::of(serial))?.and_then(|card| card.id_number);
        if theirs.is_some_and(|theirs| theirs != *own) {
            return Err(error!(
                Input,
                "employee id {employee} belongs to the holder of card {serial}, who has another identity number",
                "工号 {employee} 属于卡 {serial} 的持卡人，其证件号码不同"
            ));
        }
    }
    Ok(())
}

fn purse_card(script: &Script) -> Card {
    let (profile, holder) = (script.profile(), script.particulars());
    let ceiling = profile.chip().purse_ceiling;
    Card {
        issuer: profile.issuer(),
        messaging: profile.chip().secure_messaging,
        holder: holder.name.clone(),
        ceiling: (ceiling < Amount::MAX).then_some(ceiling),
        expiry: Some(holder.expiry),
        ..Card::new(holder.serial, holder.cipher, script.key_version())
    }
}

impl Registration {
    fn enter(&self, tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
        if let Some(NewTerminal { id, enterprise }) = self.terminal {
            terminals::enter(tx, now, id)?;
            enterprise.map_or(Ok(()), |enterprise| terminals::bind(tx, id, enterprise))?;
        }
        if let Some(card) = &self.card {
            card.enter(tx, now)?;
            // Release 0.1 left the wallets of a card that it unregistered.
            withdraw_wallets(tx, card.serial)?;
            if let Some(purse) = &self.purse {
                enter_type(tx, now, card.serial, purse)?;
            }
            if self.has_own_ecard_key {
                tx.insert(
                    "own_ecard_keys",
                    &[("card", &CardId::of(card.serial)), ("has_purse", &self.purse.is_some())],
                )?;
            }
        }
        if let Some(bank_card) = &self.bank_card {
            bank_card.enter(tx, now)?;
        }
        if let Some(issued) = &self.issued {
            issued.enter(tx)?;
            self.wallets.iter().try_for_each(|wallet| ensure_same_id_number(tx, wallet, issued))?;
        }
        self.wallets.iter().try_for_each(|wallet| ecard::enter_wallet(tx, now, wallet))
    }

    /// `known_types` are those that the scheme had before. Any other came with this card.
    fn withdraw(&self, tx: &mut Tx<'_>, known_types: &[String]) -> Result<()> {
        for wallet in &self.wallets {
            ecard::withdraw_wallet(tx, wallet.serial, wallet.id)?;
        }
        if let Some(bank_card) = &self.bank_card {
            withdraw_card(tx, bank_card.serial())?;
        }
        if let Some(card) = &self.card {
            let type_name = CardId::of(card.serial).type_name(tx)?;
            withdraw_card(tx, card.serial)?;
            if !known_types.contains(&type_name) {
                remove_if_unused(tx, &type_name)?;
            }
        }
        if let Some(terminal) = &self.terminal {
            withdraw_terminal(tx, terminal.id)?;
        }
        Ok(())
    }
}

/// Gives a new card the type that its profile describes, and adds that type if the scheme lacks it.
fn enter_type(tx: &mut Tx<'_>, now: DateTime, serial: Serial, purse: &IssuedPurse) -> Result<()> {
    let IssuedPurse { card_type, files, .. } = purse;
    let types = load_types(tx)?;
    let matched = types.of_card(Some(&card_type.selector), files);
    let fitting = matched.filter(|named| purse.is_served_by(&named.card_type));
    let same = || types.types.iter().find(|named| named.card_type == *card_type);
    let name = match fitting.or_else(same) {
        Some(named) => named.name.clone(),
        None if purse.is_default => DEFAULT_NAME.into(),
        None => add_own_type(tx, now, &purse.name, card_type)?,
    };
    let mut typing = Typing::of(&load_types(tx)?, &name, serial, files)?;
    typing.selector = Some(card_type.selector.clone());
    typing.enter(tx)
}

fn unusable(error: ProfileError) -> HostError {
    match error {
        ProfileError::Keys(IssuerError::Declined(decline)) => decline.into(),
        ProfileError::Keys(fault) => HostError::input(&fault).into_fault(),
        error => HostError::input(&error),
    }
}
