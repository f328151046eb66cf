//! A profile from which a card with the same files can be issued, under the user's own keys.

mod files;
mod keys;

use pboc_core::{Lang, say, text};
use pboc_proto::card_type::{Place, Selector};
use pboc_proto::{FileId, Serial, purse};

use self::files::Df;
use super::dump::{Content, Dump, DumpedApplication};
use super::{Found, Privacy};
use crate::Scheme;
use crate::exchange::hex;
use crate::records::{STAGE_FILE, is_filling};
use crate::scheme::LINGNAN_PARENT;

/// For a DF whose own identifier is not known. It is none that terminals try.
const FIRST_FREE_ID: u16 = 0x2001;
/// The bytes that a virtual chip has unless its profile says more.
const USUAL_CAPACITY: usize = 32_768;
/// More than the keys and headers of one DF take.
const DF_OVERHEAD: usize = 2048;
/// E-Card Pass has a shorter serial number.
const ECARD_SERIAL: Place = Place::in_file_15(10, 8);

/// A profile of what a card shows.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LookAlike {
    /// The profile, in TOML. `None` if the card has no application that files alone make.
    pub profile: Option<String>,
    /// What the card has and the profile lacks, each in a sentence.
    pub left_out: Vec<String>,
}

struct Writer<'a> {
    dump: &'a Dump,
    privacy: Privacy,
    lang: Lang,
    personal: Vec<Vec<u8>>,
    lines: Vec<String>,
    left_out: Vec<String>,
    /// The bytes that the files take so far.
    size: usize,
    next_id: u16,
}

impl LookAlike {
    pub(super) fn of(dump: &Dump, privacy: Privacy, lang: Lang) -> Self {
        let found = dump.applications.iter().map(|one| &one.found).chain(&dump.left_out);
        let mut writer = Writer {
            dump,
            privacy,
            lang,
            personal: found.flat_map(|found| found.personal.clone()).collect(),
            lines: Vec::new(),
            left_out: Vec::new(),
            size: 0,
            next_id: FIRST_FREE_ID,
        };
        for Found { application, .. } in &dump.left_out {
            let (name, aid) = (application.scheme.name(lang), &application.aid);
            let why = match application.blocked {
                true => lang.pick("it is blocked", "应用已锁定"),
                false => lang.pick(
                    "files alone do not make one, so use a built-in profile",
                    "仅凭文件无法仿制，请使用内置模板",
                ),
            };
            writer.left_out.push(say!(lang, "{name} {aid}: {why}", "{name} {aid}：{why}"));
        }
        let profile = (!dump.applications.is_empty()).then(|| writer.profile());
        Self { profile, left_out: writer.left_out }
    }
}

impl Writer<'_> {
    fn profile(&mut self) -> String {
        let dump = self.dump;
        self.add("\n[mf]");
        self.add_plain_keys();
        self.add_files(Df::Mf, &dump.mf);
        if let Some(files) = &dump.lingnan {
            self.begin_df(LINGNAN_PARENT, None);
            self.add_plain_keys();
            self.add_files(Df::Parent, files);
        }
        for application in &dump.applications {
            self.add_application(application);
        }
        // The head comes last, since it tells what was left out and how much room the rest takes.
        let body = std::mem::take(&mut self.lines);
        self.add_head();
        self.lines.extend(body);
        self.lines.join("\n") + "\n"
    }

    fn add(&mut self, line: impl Into<String>) {
        self.lines.push(line.into());
    }

    fn add_list(&mut self, name: &str, items: impl IntoIterator<Item = String>) {
        self.add(format!("{name} = ["));
        self.lines.extend(items.into_iter().map(|item| format!("    {item},")));
        self.add("]");
    }

    fn add_head(&mut self) {
        let (dump, lang) = (self.dump, self.lang);
        self.add(say!(
            lang,
            "# The files that a card showed. Its keys, its PIN, its money and its rights to write were not read.",
            "# 从卡片读出的文件。密钥、PIN、余额和写权限均未读取。"
        ));
        let left_out =
            self.left_out.iter().map(|what| say!(lang, "# Left out: {what}", "# 未包含：{what}"));
        self.lines.extend(left_out);
        let serial = dump.applications.iter().find_map(|one| one.found.serial());
        if let Some(serial) = serial.filter(|_| self.privacy == Privacy::Revealed) {
            self.add(say!(
                lang,
                "# For the same number: --number {serial}",
                "# 如需相同卡号：--number {serial}"
            ));
        }
        self.add("format = 1");
        self.add("kind = \"card\"");
        let purses = || dump.applications.iter().filter(|one| one.found.may_be_purse());
        if let Some(issuer) = purses().find_map(|one| one.found.files.get(Place::ISSUER)) {
            self.add(format!("issuer = \"{}\"", hex(&issuer)));
        }

        self.add("\n[chip]");
        if let Some(card_type) = purses().find_map(|one| one.found.card_type.as_ref()) {
            self.add(format!("secure_messaging = \"{}\"", card_type.secure_messaging.name()));
        }
        if purses().any(|one| one.found.application.overdraw_limit.is_some()) {
            self.add("transit_balances = true");
        }
        let logs_loads = |one: &DumpedApplication| {
            one.files
                .iter()
                .any(|(sfi, content)| *sfi == STAGE_FILE && one.log_shape(*sfi, content).is_some())
        };
        if purses().any(logs_loads) {
            self.add(format!("load_log = \"{STAGE_FILE}\""));
        }
        let mut wallets = dump.applications.iter().flat_map(|one| &one.found.application.wallets);
        if wallets.any(|wallet| !wallet.unit_known) {
            self.add("no_wallet_enquiries = true");
        }
        let capacity = self.size + DF_OVERHEAD * (dump.applications.len() + 2);
        if capacity > USUAL_CAPACITY {
            self.add(format!("capacity = {capacity}"));
        }
    }

    fn begin_df(&mut self, name: &[u8], id: Option<FileId>) {
        let id = id.unwrap_or_else(|| {
            self.next_id += 1;
            FileId((self.next_id - 1).to_be_bytes())
        });
        self.add("\n[[application]]");
        // A profile's DF needs a name that SELECT takes.
        match name.len() {
            5..=16 => self.add(format!("name = \"{}\"", hex(name))),
            _ => self.add(format!("name = \"{}\"", hex(format!("DF.{id}").as_bytes()))),
        }
        self.add(format!("id = \"{id}\""));
    }

    fn add_application(&mut self, dumped: &DumpedApplication) {
        let (found, application) = (&dumped.found, &dumped.found.application);
        let id = found.selectors.iter().find_map(|selector| match selector {
            Selector::Fid(id) => Some(*id),
            Selector::Aid(_) => None,
        });
        self.begin_df(&found.name, id);
        let fits =
            |label: &&str| text::to_gbk(label).is_ok_and(|gbk| (1..=16).contains(&gbk.len()));
        if let Some(label) = application.label.as_deref().filter(fits) {
            self.add(format!("label = {}", quoted(label)));
        }
        if dumped.has_file_15_in_fci {
            self.add(format!("fci = \"{}\"", purse::ISSUER_FILE));
        }
        if application.scheme == Scheme::Ecard {
            self.add_wallets(found);
        } else {
            self.add_accounts(dumped);
        }
        self.add_files(Df::Application(dumped), &dumped.files);
        let has_log = dumped.files.iter().any(|(sfi, content)| {
            *sfi == purse::LOG_FILE && !matches!(content, Content::Protected)
        });
        if dumped.has_account() && !has_log {
            self.add_file(Df::Application(dumped), purse::LOG_FILE, &Content::Records(Vec::new()));
        }
    }

    fn leave_out(&mut self, what: String) {
        if !self.left_out.contains(&what) {
            self.left_out.push(what);
        }
    }
}

impl Found {
    fn serial_place(&self) -> Place {
        let usual =
            if self.application.scheme == Scheme::Ecard { ECARD_SERIAL } else { Place::SERIAL };
        self.number_place.unwrap_or(usual)
    }

    fn serial(&self) -> Option<Serial> {
        let bytes = self.files.get(self.serial_place()).filter(|bytes| !is_filling(bytes))?;
        Serial::from_digits(&hex(&bytes))
    }
}

/// Printable text as a TOML string.
fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}
