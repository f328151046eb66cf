//! The conformance suite: what JR/T 0025.1 and the E-Card Pass standard ask of any card.

mod base;
mod blocking;
mod keys;
mod probe;
mod report;
mod wallet;

use pboc_core::{CardLink, DateTime, Lang, say};
use pboc_crypto::Pin;
use pboc_terminal::{Channel, Fault};
use serde::Serialize;

use self::probe::{Probe, Stop};
use crate::exchange::{Name, pick};
use crate::read::Found;
use crate::{Application, Inspector, Keyring, Scheme};

/// What a check may cost the card. Such a check runs only when it is allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Risk {
    /// One fen, or one use, is spent.
    Spend,
    /// A wrong PIN or a wrong MAC is sent.
    Tries,
    /// The application is blocked, and then unblocked.
    Block,
}

/// One run of the suite.
#[non_exhaustive]
pub struct Suite {
    pub allowed: Vec<Risk>,
    pub pin: Option<Pin>,
    /// With the card types, which also say where a purse is and which indexes its keys have.
    pub keys: Keyring,
    now: DateTime,
    lang: Lang,
}

/// What a run found.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Conformance {
    pub passed: usize,
    pub failed: usize,
    pub skipped: usize,
    pub checks: Vec<Finding>,
}

/// One check of one application.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The AID. Empty for the card as a whole.
    pub application: String,
    /// With its standard: `JR/T 0025.1 6.2.7.4`.
    pub clause: String,
    pub name: &'static str,
    pub result: Grade,
    /// Why it failed or was skipped.
    pub detail: String,
}

/// How a card did in one check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Grade {
    Passed,
    Failed,
    Skipped,
}

/// What a check applies to.
#[derive(Clone, Copy, PartialEq)]
enum Scope {
    Card,
    Application,
    /// Any application with the purse's files.
    Files,
    Purse,
    Ecard,
}

struct Rule {
    scope: Scope,
    clause: &'static str,
    name: Name,
    risk: Option<Risk>,
    run: fn(&mut Probe<'_>) -> Result<(), Stop>,
}

impl Rule {
    const fn new(
        scope: Scope,
        clause: &'static str,
        name: Name,
        run: fn(&mut Probe<'_>) -> Result<(), Stop>,
    ) -> Self {
        Self { scope, clause, name, risk: None, run }
    }

    const fn risking(self, risk: Risk) -> Self {
        Self { risk: Some(risk), ..self }
    }

    fn applies_to(&self, application: Option<&Application>) -> bool {
        let Some(Application { scheme, .. }) = application else {
            return self.scope == Scope::Card;
        };
        match (self.scope, scheme) {
            (Scope::Card, _) | (_, Scheme::Psam | Scheme::Unknown) => false,
            (Scope::Application, _) => true,
            (_, Scheme::Bank) => false,
            (Scope::Files, _) => true,
            (scope, _) => (scope == Scope::Ecard) == (*scheme == Scheme::Ecard),
        }
    }
}

impl Suite {
    /// With nothing allowed, the card is left as it was.
    pub fn new(now: DateTime, lang: Lang) -> Self {
        Self { allowed: Vec::new(), pin: None, keys: Keyring::default(), now, lang }
    }

    /// Fails only if the link does. Each check begins with a reset.
    pub fn run(&self, card: &mut dyn CardLink) -> Result<Conformance, Fault> {
        let mut inspector = Inspector::new(self.lang);
        inspector.types = self.keys.types().clone();
        let applications = inspector.find(card)?;
        let mut checks = Vec::new();
        for found in [None].into_iter().chain(applications.iter().map(Some)) {
            let application = found.map(|found| &found.application);
            let mut may_block = true;
            for rule in base::RULES
                .iter()
                .chain(blocking::RULES)
                .chain(wallet::RULES)
                .filter(|rule| rule.applies_to(application))
            {
                let finding = self.check(rule, found, may_block, card)?;
                // Wrong MACs use up tries, and enough of them block the application for good.
                may_block &= rule.risk != Some(Risk::Block) || finding.result != Grade::Failed;
                checks.push(finding);
            }
        }
        let count = |grade| checks.iter().filter(|check| check.result == grade).count();
        let [passed, failed, skipped] = [Grade::Passed, Grade::Failed, Grade::Skipped].map(count);
        Ok(Conformance { passed, failed, skipped, checks })
    }

    fn check(
        &self,
        rule: &Rule,
        found: Option<&Found>,
        may_block: bool,
        card: &mut dyn CardLink,
    ) -> Result<Finding, Fault> {
        let lang = self.lang;
        let outcome = match rule.risk.filter(|risk| !self.allowed.contains(risk)) {
            Some(Risk::Spend) => {
                Err(Stop::Skip(say!(lang, "it spends, which is not allowed", "会扣款，未获允许")))
            }
            Some(Risk::Tries) => Err(Stop::Skip(say!(
                lang,
                "it uses up tries, which is not allowed",
                "会消耗尝试次数，未获允许"
            ))),
            Some(Risk::Block) => Err(Stop::Skip(say!(
                lang,
                "it blocks, which is not allowed",
                "会锁定应用，未获允许"
            ))),
            None if rule.risk == Some(Risk::Block) && !may_block => {
                Err(Stop::Skip(say!(lang, "an earlier block failed", "此前的锁定检查未通过")))
            }
            None => Probe::enter(Channel::new(card), self, found)
                .and_then(|mut probe| (rule.run)(&mut probe)),
        };
        let (result, detail) = match outcome {
            Ok(()) => (Grade::Passed, String::new()),
            Err(Stop::Fail(why)) => (Grade::Failed, why),
            Err(Stop::Skip(why)) => (Grade::Skipped, why),
            Err(Stop::Link(fault)) => return Err(fault),
        };
        let standard = if rule.scope == Scope::Ecard { "E-Card Pass" } else { "JR/T 0025.1" };
        Ok(Finding {
            application: found.map(|found| found.application.aid.clone()).unwrap_or_default(),
            clause: format!("{standard} {}", rule.clause),
            name: pick(lang, rule.name),
            result,
            detail,
        })
    }
}
