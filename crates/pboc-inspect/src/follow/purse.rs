//! The purse's transactions. E-Card Pass has the same steps under other headers.
//!
//! The inputs of the MACs are spelled out here, because a diagnosis has to vary them.

use pboc_core::wire::Wire;
use pboc_core::{Amount, DateTime, join};
use pboc_crypto::{Cipher, Mac};
use pboc_proto::issuer::PurseKey;
use pboc_proto::purse::{
    Approval, Debit, DebitAnswer, Initialize, InitializeUpdate, Instruction, LimitApproval,
    OfflineState, OnlineState, Proof, Transaction, UpdateState,
};
use pboc_proto::{CardRandom, Counter, Limit, TerminalCounter, TerminalId, TransactionType};

use super::{Follower, Step};
use crate::diagnose::{Claim, Derivation, KeyName, Recipe};
use crate::scheme::transaction_name;

/// What the first step of a transaction settles.
#[derive(Clone)]
pub(super) struct Terms {
    pub(super) kind: TransactionType,
    pub(super) amount: Amount,
    pub(super) terminal: TerminalId,
    pub(super) balance: Amount,
    pub(super) limit: Limit,
    pub(super) counter: Counter,
    pub(super) random: CardRandom,
    pub(super) key: KeyName,
    pub(super) tac_key: KeyName,
    pub(super) has_long_session_key: bool,
}

impl Terms {
    fn session(&self, [y, z]: [u8; 2]) -> Derivation {
        let ([a, b, c, d], [high, low]) = (self.random.0, self.counter.0.to_be_bytes());
        let input = [a, b, c, d, high, low, y, z];
        if self.has_long_session_key { Derivation::Long(input) } else { Derivation::Session(input) }
    }

    fn online(&self, input: Vec<u8>) -> Recipe {
        Recipe::new(self.session([0x80, 0x00]), input)
    }

    /// The card's MAC1 in an online transaction or a cancel.
    pub(super) fn card_mac1(&self, found: Mac) -> Claim {
        let amount = if self.is_update() { self.limit.to_wire() } else { self.amount.to_wire() };
        let input = [join!(self.balance), amount, join!(self.kind, self.terminal)].concat();
        let type_at = input.len() - 7;
        Claim::new("MAC1", &found.0, &self.key, self.online(input).with_type_at(type_at))
    }

    pub(super) fn host_mac2(&self, at: DateTime, found: Mac) -> Claim {
        let input = self.approved(at);
        let type_at = input.len() - 14;
        Claim::new("MAC2", &found.0, &self.key, self.online(input).with_type_at(type_at))
    }

    /// MAC1 and MAC2 of a purchase, with nothing found yet.
    pub(super) fn purchase_macs(&self, counter: TerminalCounter, at: DateTime) -> [Claim; 2] {
        let [.., high, low] = counter.0.to_be_bytes();
        let recipe = |input| Recipe::new(self.session([high, low]), input);
        [
            Claim::new("MAC1", &[], &self.key, recipe(self.approved(at)).with_type_at(4)),
            Claim::new("MAC2", &[], &self.key, recipe(join!(self.amount))),
        ]
    }

    pub(super) fn offline_tac(&self, counter: TerminalCounter, at: DateTime) -> Claim {
        let input = join!(self.amount, self.kind, self.terminal, counter, at);
        let recipe = Recipe::new(Derivation::Fold, input).with_type_at(4).with_counter_at(13);
        Claim::new("TAC", &[], &self.tac_key, recipe)
    }

    fn online_proof(&self, at: DateTime) -> Claim {
        let (balance, amount) = (self.balance.fen(), self.amount.fen());
        let is_unload = self.kind == Transaction::Unload.code();
        let balance = match is_unload {
            true => balance.wrapping_sub(amount),
            false => balance.wrapping_add(amount).wrapping_sub(self.limit.amount().fen()),
        };
        let input = [join!(balance, self.counter), self.approved(at)].concat();
        let type_at = input.len() - 14;
        let (name, key, recipe) = match is_unload {
            true => ("MAC3", &self.key, self.online(input)),
            false => ("TAC", &self.tac_key, Recipe::new(Derivation::Fold, input)),
        };
        Claim::new(name, &[], key, recipe.with_type_at(type_at).with_counter_at(4))
    }

    fn is_update(&self) -> bool {
        self.kind == Transaction::UpdateLimit.code()
    }

    /// A limit has three bytes.
    fn approved(&self, at: DateTime) -> Vec<u8> {
        join!(self.amount, self.kind, self.terminal, at).split_off(self.is_update().into())
    }
}

impl Follower {
    pub(super) fn follow_purse(&mut self, instruction: Instruction, step: &Step<'_>) -> Option<()> {
        match instruction {
            Instruction::Initialize(kind) => self.initialize(kind, step),
            Instruction::DebitForPurchase => self.debit(step.sent()?, step),
            Instruction::CreditForLoad | Instruction::DebitForUnload => {
                self.approve(step.sent()?, step)
            }
            Instruction::UpdateOverdrawLimit => {
                let LimitApproval { limit, at, mac2 } = step.sent()?;
                self.terms.iter_mut().for_each(|terms| terms.amount = limit.amount());
                self.note(|open| open.amount = Some(limit.amount()));
                self.approve(Approval { at, mac2 }, step)
            }
            Instruction::GetTransactionProve(_) => self.prove(step),
            Instruction::ReloadPin => self.reload_pin(step),
            _ => None,
        }
    }

    fn initialize(&mut self, kind: Transaction, step: &Step<'_>) -> Option<()> {
        let (key_index, amount, terminal) = match step.sent() {
            Some(Initialize { key_index, amount, terminal }) => (key_index, Some(amount), terminal),
            None => {
                let InitializeUpdate { key_index, terminal } = step.sent()?;
                (key_index, None, terminal)
            }
        };
        self.begin(step, kind.code(), transaction_name(kind.code()), amount);
        let (state, limit) = state_of(kind, step)?;
        let master = match kind {
            Transaction::Load(_) => PurseKey::Load,
            Transaction::Unload => PurseKey::Unload,
            Transaction::UpdateLimit => PurseKey::Update,
            _ => PurseKey::Purchase,
        };
        // A toll card has keys in both ciphers, and its type speaks only of the one that it names.
        let is_types_key =
            self.card_type(step).is_some_and(|(own, _)| own.key_index(master) == key_index);
        let named = |key| if is_types_key { self.cipher_of(key, step) } else { None };
        let cipher = named(master).unwrap_or(state.algorithm.cipher());
        let tac_cipher = named(PurseKey::Tac).unwrap_or(cipher);
        let terms = Terms {
            kind: kind.code(),
            amount: amount.unwrap_or_default(),
            terminal,
            balance: state.balance,
            limit,
            counter: state.counter,
            random: state.random,
            key: self.purse_key(master, cipher, Some(state.key_version), step),
            tac_key: self.purse_key(PurseKey::Tac, tac_cipher, None, step),
            has_long_session_key: false,
        };
        self.settle(terms, kind.is_online().then_some(state.mac1));
        self.note(|open| open.balance = Some(kind.account().without_flag(state.balance)));
        Some(())
    }

    /// Keeps the terms for the second step, and checks the card's MAC1 if it gave one.
    pub(super) fn settle(&mut self, terms: Terms, mac1: Option<Mac>) -> Option<()> {
        self.note(|open| open.balance = Some(terms.balance));
        mac1.into_iter().for_each(|mac1| self.check(&terms.card_mac1(mac1)));
        self.terms = Some(terms);
        Some(())
    }

    /// The terms for a second step that carries this MAC. Without them the transaction ends here.
    pub(super) fn second_step(
        &mut self,
        name: &'static str,
        mac: Mac,
        at: DateTime,
        step: &Step<'_>,
    ) -> Option<Terms> {
        self.note(|open| open.at = Some(at));
        let terms = self.terms.take();
        if terms.is_none() {
            self.cannot_check(name, &mac.0, "INITIALIZE");
            self.conclude(step);
        }
        terms
    }

    pub(super) fn debit(&mut self, debit: Debit, step: &Step<'_>) -> Option<()> {
        let terms = self.second_step("MAC1", debit.mac1, debit.at, step)?;
        let [mac1, mac2] = terms.purchase_macs(debit.terminal_counter, debit.at);
        self.check(&Claim { found: debit.mac1.0.into(), ..mac1 });
        let found = step.received().map(|DebitAnswer { tac, mac2 }| Proof { mac: mac2, tac });
        self.complete(vec![mac2, terms.offline_tac(debit.terminal_counter, debit.at)], found, step)
    }

    pub(super) fn approve(
        &mut self,
        Approval { at, mac2 }: Approval,
        step: &Step<'_>,
    ) -> Option<()> {
        let terms = self.second_step("MAC2", mac2, at, step)?;
        self.check(&terms.host_mac2(at, mac2));
        let found = step.received().map(|mac| Proof { mac, tac: mac });
        self.complete(vec![terms.online_proof(at)], found, step)
    }

    /// Checks the card's proofs, or keeps them in mind if it gave no answer.
    pub(super) fn complete(
        &mut self,
        proofs: Vec<Claim>,
        found: Option<Proof>,
        step: &Step<'_>,
    ) -> Option<()> {
        match found {
            Some(found) => self.check_proofs(&proofs, found, false),
            None if step.answer.is_none() => self.owed = proofs,
            None => {}
        }
        self.conclude(step);
        Some(())
    }

    /// The proof may be another transaction's, so only a match says anything.
    pub(super) fn prove(&mut self, step: &Step<'_>) -> Option<()> {
        let found = step.received()?;
        self.check_proofs(&self.owed.clone(), found, true);
        Some(())
    }

    fn check_proofs(&mut self, proofs: &[Claim], Proof { mac, tac }: Proof, is_tentative: bool) {
        for claim in proofs {
            let found = if claim.name == "TAC" { tac } else { mac };
            self.check(&Claim { found: found.0.into(), is_tentative, ..claim.clone() });
        }
    }

    fn reload_pin(&mut self, step: &Step<'_>) -> Option<()> {
        let (pin, mac) = step.command.data.split_last_chunk::<4>().filter(|_| !step.is_masked())?;
        let cipher = self.cipher_of(PurseKey::PinReload, step).unwrap_or(Cipher::TripleDes);
        let key = self.purse_key(PurseKey::PinReload, cipher, None, step);
        let claim = Claim::new("MAC", mac, &key, Recipe::new(Derivation::Fold, pin.into()));
        self.check(&Claim { is_tentative: step.is_accepted(), ..claim });
        Some(())
    }
}

/// Any answer to INITIALIZE as a load's, with the old limit if it is an update.
fn state_of(kind: Transaction, step: &Step<'_>) -> Option<(OnlineState, Limit)> {
    Some(match kind {
        Transaction::UpdateLimit => {
            let UpdateState { balance, counter, limit, key_version, algorithm, random, mac1 } =
                step.received()?;
            (OnlineState { balance, counter, key_version, algorithm, random, mac1 }, limit)
        }
        _ if kind.is_online() => (step.received()?, Limit::ZERO),
        _ => {
            let OfflineState { balance, counter, key_version, algorithm, random, .. } =
                step.received()?;
            let mac1 = Mac::default();
            (OnlineState { balance, counter, key_version, algorithm, random, mac1 }, Limit::ZERO)
        }
    })
}
