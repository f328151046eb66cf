//! `pboc card issue` and `pboc card profile`.

use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use pboc_card::{Card, VirtualCard};
use pboc_core::{Date, Random};
use pboc_crypto::Cipher;
use pboc_host::Host;
use pboc_io::{ImageCard, SystemRandom};
use pboc_proto::{Serial, TerminalId};
use pboc_terminal::Party;
use pboc_terminal::personalise::{Kind, Particulars, Profile, ProfileError, Script};
use serde_json::json;

use crate::args::{PinArg, typed};
use crate::commands::ecard;
use crate::context::{Context, tr};
use crate::devices::{CardName, Slot};
use crate::issuer::open_host;
use crate::report::{Exit, Failure, Report, Result, warn};
use crate::station::psam_path;
use pboc_proto::ecard::EnterpriseId;

const MAX_PROFILE_LEN: usize = 1 << 20;

#[derive(Args)]
#[command(group(ArgGroup::new("target").required(true)))]
#[command(mut_arg("pin", |pin| pin.help("The new card's PIN [default: 123456]")))]
pub(crate) struct Issue {
    /// A built-in profile (see `pboc card profile`) or a TOML file; join several with + to share a card
    profile: String,
    /// The serial number, a bank card's PAN, or a PSAM's terminal number
    #[arg(long, value_name = "DIGITS")]
    number: Option<String>,
    /// Make this card image
    #[arg(long, value_name = "FILE", group = "target")]
    out: Option<PathBuf>,
    /// Personalise this blank card
    #[arg(long, value_name = "CARD", group = "target")]
    card: Option<CardName>,
    #[command(flatten)]
    pin: PinArg,
    /// 3des or sm4
    #[arg(long, default_value = "3des", value_parser = typed::<Cipher>)]
    cipher: Cipher,
    /// The cardholder's name
    #[arg(long, default_value = "", hide_default_value = true)]
    name: String,
    /// The cardholder's identity number
    #[arg(long, default_value = "", hide_default_value = true)]
    id_number: String,
    /// E-Card Pass: whose card or PSAM [default: the first enterprise in the key file]
    #[arg(long, value_name = "ID", value_parser = ecard::enterprise)]
    enterprise: Option<EnterpriseId>,
    /// E-Card Pass: the holder's id in the enterprise [default: the card's number]
    #[arg(long, value_name = "ID", default_value = "", hide_default_value = true)]
    employee_id: String,
    /// E-Card Pass: the holder's serial number in the enterprise
    #[arg(long, value_name = "N", default_value_t = 0)]
    employee_serial: u32,
    /// The first valid day [default: today]
    #[arg(long, value_name = "DATE", value_parser = typed::<Date>)]
    start: Option<Date>,
    /// The last valid day [default: ten years after the first]
    #[arg(long, value_name = "DATE", value_parser = typed::<Date>)]
    expiry: Option<Date>,
    /// A PSAM: give its masters as many levels as this card type has
    #[arg(long = "type", value_name = "NAME")]
    card_type: Option<String>,
    /// Overwrite the file, or erase what the card holds
    #[arg(long)]
    force: bool,
}

/// Where an issued card goes.
pub(crate) enum Target<'a> {
    File { path: &'a Path, overwrite: bool },
    Card { name: &'a CardName, erase: bool },
}

impl Issue {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let profile = load_profile(&self.profile)?;
        let target = match (&self.out, &self.card) {
            (Some(path), _) => Target::File { path, overwrite: self.force },
            (None, Some(name)) => Target::Card { name, erase: self.force },
            (None, None) => return Err(Failure::input("--out or --card")),
        };
        if profile.kind() == Kind::Blank {
            return issue_blank(&profile, &target);
        }
        let card = self.particulars(profile.kind())?;
        let host = open_host(context)?;
        let profile = match &self.card_type {
            Some(name) if profile.kind() == Kind::Psam => {
                profile.for_card_type(&super::types::named(&host, name)?)
            }
            Some(_) => {
                return Err(Failure::input(tr!(
                    "--type is for a PSAM: a card has the type of its profile",
                    "--type 只用于 PSAM：卡片的类型由其模板决定"
                )));
            }
            None => profile,
        };
        issue(context, &host, &profile, &card, &target)
            .map_err(|failure| failure.at(&self.profile))?;
        crate::card_types::share(&context.home, &host);

        let (name, expiry) = (&self.profile, card.expiry);
        Ok(if profile.kind() == Kind::Psam {
            let terminal = card.terminal();
            let text =
                tr!("Issued the PSAM of terminal {terminal}", "已发行终端 {terminal} 的 PSAM");
            Report::new(
                json!({ "profile": name, "terminal": terminal, "file": self.out.as_deref().map(Path::to_string_lossy) }),
                text,
            )
        } else {
            let number = card.card_number().ok().filter(|_| profile.has_bank());
            let own = number.filter(|_| profile.is_bank_only());
            let serial = own.map_or(card.serial, |number| number.serial());
            let text = tr!(
                "Issued card {serial} ({name}), valid until {expiry}",
                "已发行卡片 {serial}（{name}），有效期至 {expiry}"
            );
            let file = self.out.as_deref().map(Path::to_string_lossy);
            Report::new(
                json!({ "profile": name, "serial": serial, "pan": number.map(|number| number.pan), "cipher": card.cipher, "expiry": expiry, "file": file }),
                text,
            )
        })
    }

    fn particulars(&self, kind: Kind) -> Result<Particulars> {
        let start = self.start.unwrap_or_else(|| crate::clock::now().date());
        let mut card = numbered(kind, self.number.as_deref().unwrap_or_default(), start)
            .map_err(|failure| failure.at("--number"))?;
        card.pin = self.pin.given()?.or(card.pin);
        card.expiry = self.expiry.unwrap_or(card.expiry);
        card.enterprise = self.enterprise.unwrap_or_default();
        (card.employee_id, card.employee_serial) =
            (self.employee_id.trim().into(), self.employee_serial);
        (card.cipher, card.name, card.id_number) =
            (self.cipher, self.name.trim().into(), self.id_number.trim().into());
        // An expired card is a fair thing to test with, so only two dates that were both given must agree.
        match self.start {
            Some(start) if start > card.expiry => {
                Err(Failure::input(tr!("--expiry is before --start", "--expiry 早于 --start")))
            }
            _ => {
                card.start = card.start.min(card.expiry);
                Ok(card)
            }
        }
    }
}

/// The particulars of a card of this kind and number, with the defaults for the rest.
pub(crate) fn numbered(kind: Kind, number: &str, start: Date) -> Result<Particulars> {
    match kind {
        Kind::Psam => TerminalId::from_digits(number)
            .map(|terminal| Particulars::psam(terminal, start))
            .ok_or_else(|| {
                tr!("a terminal number of 1 to 12 digits is needed", "需要 1 至 12 位数字的终端号")
            }),
        _ => Serial::from_digits(number).map(|serial| Particulars::card(serial, start)).ok_or_else(
            || tr!("a serial number of 1 to 20 digits is needed", "需要 1 至 20 位数字的序列号"),
        ),
    }
    .map_err(Failure::input)
}

/// Registers a card and personalises it. If the card is not made, its number stays free.
pub(crate) fn issue(
    context: &Context,
    host: &Host,
    profile: &Profile,
    card: &Particulars,
    target: &Target<'_>,
) -> Result<()> {
    ensure_no_such_card(host, card.serial)?;
    let script = host.script(profile, card)?;
    // The image comes first even for a real card: a faulty profile must not cost that its content.
    let image =
        personalised(context, profile, card, &script, matches!(target, Target::File { .. }))?;
    let mut slot = target.prepare(context, &script, profile.kind())?;

    if card.cipher == Cipher::Sm4 && !script.wallets().is_empty() {
        warn(tr!(
            "E-Card Pass has no SM4: its wallets use 3DES",
            "一卡通不支持 SM4：其钱包使用 3DES"
        ));
    }
    host.issue_card(&script, || match &mut slot {
        Some(slot) => Ok(script.run(slot)?),
        None => target.save(&image),
    })
}

pub(super) fn personalised(
    context: &Context,
    profile: &Profile,
    card: &Particulars,
    script: &Script,
    traced: bool,
) -> Result<Card> {
    let mut chip = profile.chip().clone();
    if chip.uid == pboc_proto::chip::Chip::default().uid {
        // 08 starts a UID that ISO/IEC 14443-3 lets be anything.
        let [.., a, b, c] = card.serial.0;
        chip.uid = [0x08, a, b, c];
    }
    let mut image = VirtualCard::new(Card::blank(chip), SystemRandom);
    match context.trace.as_ref().filter(|_| traced) {
        Some(trace) => script.run(&mut trace.wrap(&mut image, party(profile.kind()))),
        None => script.run(&mut image),
    }
    .map_err(|error| Failure::of(Exit::BadInput, &error))?;
    Ok(image.card)
}

impl Target<'_> {
    /// Refuses to overwrite unasked, and opens a card that is to be personalised by APDUs.
    fn prepare(&self, context: &Context, script: &Script, kind: Kind) -> Result<Option<Slot>> {
        match *self {
            Self::File { .. } => self.check_free().map(|()| None),
            Self::Card { name, erase } => {
                let mut slot = Slot::open(context, name, party(kind))?;
                if !erase && script.would_erase(&mut slot)? {
                    return Err(Failure::input(tr!(
                        "the card is not blank: --force erases it",
                        "卡片不是空白卡：加 --force 可将其擦除"
                    )));
                }
                Ok(Some(slot))
            }
        }
    }

    fn check_free(&self) -> Result<()> {
        match *self {
            Self::File { path, overwrite: false } if path.symlink_metadata().is_ok() => {
                Err(Failure::input(tr!(
                    "the file already exists: --force overwrites it",
                    "文件已存在：加 --force 可将其覆盖"
                ))
                .at(path.display()))
            }
            _ => Ok(()),
        }
    }

    fn save(&self, image: &Card) -> Result<()> {
        match *self {
            Self::File { path, overwrite: true } => Ok(ImageCard::overwrite(path, image)?),
            Self::File { path, overwrite: false } => Ok(ImageCard::create(path, image)?),
            Self::Card { .. } => Err(Failure::input(tr!(
                "a blank card can only be made as a file: use --out",
                "空白卡只能生成为文件：请用 --out"
            ))),
        }
    }
}

fn issue_blank(profile: &Profile, target: &Target<'_>) -> Result<Report> {
    target.check_free()?;
    target.save(&Card::blank(profile.chip().clone()))?;
    let file = match target {
        Target::File { path, .. } => Some(path.to_string_lossy()),
        Target::Card { .. } => None,
    };
    Ok(Report::new(
        json!({ "profile": "blank", "file": file }),
        tr!("Made a blank card", "已生成空白卡"),
    ))
}

/// Gives the home's terminal its PSAM, for purses and for the first enterprise's wallets, under a
/// random number that starts with 99.
pub(crate) fn issue_own_psam(context: &Context, host: &Host) -> Result<TerminalId> {
    let mut random = [0; 8];
    SystemRandom.fill(&mut random);
    let number = format!("99{:010}", u64::from_be_bytes(random) % 10_000_000_000);
    let psam = numbered(Kind::Psam, &number, crate::clock::now().date())?;
    let codes = host.type_codes(ecard::first_enterprise(host)?)?;
    issue(
        context,
        host,
        &load_profile("psam+ecard-psam")?.with_wallet_types(codes),
        &psam,
        &Target::File { path: &psam_path(context), overwrite: false },
    )?;
    Ok(psam.terminal())
}

/// A built-in name, a file, or several of them joined by `+`.
pub(crate) fn load_profile(name: &str) -> Result<Profile> {
    if let Some(profile) = Profile::built_in(name) {
        return Ok(profile);
    }
    match name.rsplit_once('+') {
        _ if Path::new(name).exists() => {
            Profile::parse(&pboc_io::read_text(Path::new(name), MAX_PROFILE_LEN)?)
                .map_err(|error| profile_failure(error).at(name))
        }
        Some((first, last)) => {
            load_profile(first)?.combine(load_profile(last)?).map_err(profile_failure)
        }
        None => Err(unknown_profile(name)),
    }
}

pub(super) fn print_profile(name: Option<&str>) -> Result<Report> {
    let Some(name) = name else {
        let names: Vec<_> = Profile::built_in_names().collect();
        return Ok(Report::new(json!({ "profiles": names }), names.join("\n")));
    };
    let text = Profile::built_in_text(name).ok_or_else(|| unknown_profile(name))?;
    Ok(Report::new(json!({ "profile": name, "toml": text }), text))
}

fn unknown_profile(name: &str) -> Failure {
    let names = Profile::built_in_names().collect::<Vec<_>>().join(", ");
    Failure::input(tr!(
        "{name} is neither a file nor a built-in profile ({names})",
        "{name} 既不是文件，也不是内置模板（{names}）"
    ))
}

pub(super) fn profile_failure(error: ProfileError) -> Failure {
    match error {
        ProfileError::Keys(error) => error.into(),
        error => Failure::of(Exit::BadInput, &error),
    }
}

fn party(kind: Kind) -> Party {
    if kind == Kind::Psam { Party::Psam } else { Party::Card }
}

/// After a restore, the books may have the transactions of a card that the register has lost.
fn ensure_no_such_card(host: &Host, serial: Serial) -> Result<()> {
    if host.card(serial).is_err() && !host.card_statement(serial)?.is_empty() {
        return Err(Failure::input(tr!(
            "a card with number {serial} is in use: `pboc card register` enters it",
            "卡号为 {serial} 的卡片已在使用：可用 `pboc card register` 登记"
        )));
    }
    Ok(())
}
