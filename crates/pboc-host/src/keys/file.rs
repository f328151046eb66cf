//! The key file's text.
//!
//! No message quotes the file, not even the name of a field, since a key may stand anywhere in a
//! file that is wrong.

use std::{fmt::Write, str::FromStr};

use pboc_core::{Hex, bcd, hex, say};
use pboc_crypto::{Cipher, Key};
use pboc_proto::KeyVersion;
use toml::Spanned;
use toml::de::{DeTable, DeValue};
use zeroize::Zeroizing;

use super::{FIRST_ENTERPRISE, FIRST_VERSION, Family, Hsm, HsmSettings, KeySet, Keys, Secret};
use crate::error::{HostError, Result, error};
use crate::files::quoted;

const FORMAT: &str = "1";
/// Stands before the label of a key that is in the HSM.
const IN_HSM: &str = "hsm:";

type Item<'a> = Spanned<DeValue<'a>>;

impl FromStr for Keys {
    type Err = HostError;

    fn from_str(text: &str) -> Result<Self> {
        let mut parser = Parser { text, keys: Self::default() };
        let root = DeTable::parse(text).map_err(|fault| {
            let cause = fault.message();
            let error = error!(Input, "this is not TOML: {cause}", "不是有效的 TOML:{cause}");
            parser.place(fault.span().map_or(0, |span| span.start), error)
        })?;
        // A newer format is the cause of anything else that looks wrong.
        if let Some(format) = root.get_ref().get("format") {
            parser.format(format)?;
        }
        if let Some(hsm) = root.get_ref().get("hsm") {
            parser.hsm(hsm)?;
        }
        root.get_ref().iter().try_for_each(|(name, item)| parser.section(name.get_ref(), item))?;
        Ok(parser.keys)
    }
}

struct Parser<'a> {
    text: &'a str,
    keys: Keys,
}

impl Parser<'_> {
    fn format(&self, item: &Item<'_>) -> Result<()> {
        if item.get_ref().as_integer().is_some_and(|number| number.as_str() == FORMAT) {
            return Ok(());
        }
        let error = error!(
            Input,
            "this pboc reads key files of format {FORMAT} only: upgrade pboc",
            "此版本的 pboc 只能读取格式 {FORMAT} 的密钥文件：请升级 pboc"
        );
        Err(self.at(item, error))
    }

    fn hsm(&mut self, item: &Item<'_>) -> Result<()> {
        let field = |name| item.get_ref().as_table()?.get(name).map(Spanned::get_ref);
        let settings = || {
            let mut settings =
                HsmSettings::new(field("module")?.as_str()?, field("token")?.as_str()?);
            for name in field("keep").map_or(Some(&[][..]), |keep| Some(keep.as_array()?))? {
                settings.keep.push(name.get_ref().as_str()?.into());
            }
            Some(settings)
        };
        let settings = settings().ok_or_else(|| {
            let error = error!(
                Input,
                "[hsm] has a module, a token and, if any, a list of keys to keep",
                "[hsm] 应包含 module、token 和可选的 keep 列表"
            );
            self.at(item, error)
        })?;
        self.keys.hsm = Some(Hsm::new(settings).into());
        Ok(())
    }

    fn section(&mut self, name: &str, item: &Item<'_>) -> Result<()> {
        match (name.to_ascii_lowercase().as_str(), item.get_ref()) {
            _ if matches!(name, "format" | "hsm") => Ok(()),
            ("purse", DeValue::Table(table)) => self.table(first_set(Family::Purse), table),
            ("bank", DeValue::Table(table)) => self.table(first_set(Family::Bank), table),
            ("ecard", DeValue::Array(all)) => all.iter().try_for_each(|one| self.enterprise(one)),
            ("ecard", _) => self.enterprise(item),
            _ => Err(self.unknown(item, "[purse], [[ecard]], [bank], [hsm]")),
        }
    }

    fn enterprise(&mut self, item: &Item<'_>) -> Result<()> {
        let table = item.get_ref().as_table().ok_or_else(|| self.unknown(item, "[[ecard]]"))?;
        let enterprise = match table.get("enterprise") {
            None => FIRST_ENTERPRISE,
            Some(id) => (id.get_ref().as_str())
                .and_then(|id| bcd::from_digits(id).or_else(|| hex::decode_array(id).ok()))
                .ok_or_else(|| {
                    let error = error!(
                        Input,
                        "an enterprise is up to 12 digits, in quotes",
                        "企业代码应为带引号的 12 位以内数字"
                    );
                    self.at(id, error)
                })?,
        };
        if self.keys.enterprises.contains(&enterprise) {
            return Err(self.repeated(item));
        }
        self.keys.enterprises.push(enterprise);
        self.table(first_set(Family::Ecard { enterprise }), table)
    }

    fn table(&mut self, set: KeySet, table: &DeTable<'_>) -> Result<()> {
        let names = set.family.names();
        for (name, item) in table {
            let name = name.get_ref().to_ascii_lowercase();
            let version = name.strip_prefix('v').and_then(|version| version.parse().ok());
            match (item.get_ref(), version, names.iter().find(|known| **known == name)) {
                (_, _, Some(name)) => self.key(set, name, item)?,
                (DeValue::Table(table), Some(version), _) => {
                    self.table(KeySet { version, ..set }, table)?;
                }
                (DeValue::Table(table), ..)
                    if name == "sm4" && set.family.ciphers().contains(&Cipher::Sm4) =>
                {
                    self.table(KeySet { cipher: Cipher::Sm4, ..set }, table)?;
                }
                _ if name == "enterprise" && matches!(set.family, Family::Ecard { .. }) => {}
                _ => return Err(self.unknown(item, &names.join(", "))),
            }
        }
        Ok(())
    }

    fn key(&mut self, set: KeySet, name: &'static str, item: &Item<'_>) -> Result<()> {
        let key = match item.get_ref().as_str().map(|text| (text.strip_prefix(IN_HSM), text)) {
            Some((Some(label), _)) if self.keys.uses_hsm() && set.cipher == Cipher::TripleDes => {
                Ok(Secret::InHsm(label.into()))
            }
            Some((Some(_), _)) => Err(error!(
                Input,
                "only a 3DES key can be in an HSM, which [hsm] must name",
                "只有 3DES 密钥可以存放在 HSM 中，且须有 [hsm] 表"
            )),
            Some((None, text)) => hex::decode_array(text)
                .map(|bytes| Secret::Clear(Key::double(set.cipher, bytes)))
                .map_err(|cause| HostError::input(&cause)),
            None => Err(error!(
                Input,
                "a key is 32 hex digits, in quotes", "密钥应为带引号的 32 位十六进制数"
            )),
        };
        let key = key.map_err(|error| self.at(item, error.at(|_| name.into())))?;
        self.keys.masters.insert(set.slot(name), key).map_or(Ok(()), |_| Err(self.repeated(item)))
    }

    fn unknown(&self, item: &Item<'_>, known: &str) -> HostError {
        let error =
            error!(Input, "unknown name: those here are {known}", "名称未知：此处可用的有 {known}");
        self.at(item, error)
    }

    fn repeated(&self, item: &Item<'_>) -> HostError {
        self.at(item, error!(Input, "this is given twice", "此项重复出现"))
    }

    fn at(&self, item: &Item<'_>, error: HostError) -> HostError {
        self.place(item.span().start, error)
    }

    fn place(&self, offset: usize, error: HostError) -> HostError {
        let line = self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1;
        error.at(|lang| say!(lang, "line {line}", "第 {line} 行"))
    }
}

fn first_set(family: Family) -> KeySet {
    KeySet { family, version: FIRST_VERSION, cipher: Cipher::TripleDes }
}

impl Keys {
    /// The text of the key file.
    pub(crate) fn to_toml(&self) -> Zeroizing<String> {
        // Room for it all, so that growing leaves no copy of a key behind.
        let mut text = Zeroizing::new(String::with_capacity(4096 + 256 * self.masters.len()));
        // Writing to a string cannot fail.
        self.write_toml(&mut text).ok();
        text
    }

    fn write_toml(&self, text: &mut String) -> std::fmt::Result {
        writeln!(
            text,
            "# Master keys. Whoever reads this file can make money; without it, no card works."
        )?;
        writeln!(text, "format = {FORMAT}")?;
        if let Some(HsmSettings { module, token, keep }) =
            self.hsm.as_ref().map(|hsm| &hsm.settings)
        {
            let (module, token) = (quoted(&module.to_string_lossy()), quoted(token));
            let keep = keep.iter().map(|name| quoted(name)).collect::<Vec<_>>().join(", ");
            writeln!(text, "\n[hsm]\nmodule = {module}\ntoken = {token}\nkeep = [{keep}]")?;
        }
        for family in self.families() {
            let mut open = None;
            if let Family::Ecard { enterprise } = family {
                writeln!(text, "\n[[ecard]]\nenterprise = \"{}\"", Hex(&enterprise))?;
                open = Some(first_set(family));
            }
            // The first version has no table of its own, so it must come before any that has.
            let mut keys: Vec<_> =
                self.masters.iter().filter(|k| k.0.set.family == family).collect();
            keys.sort_by_key(|(slot, _)| slot.set.version != FIRST_VERSION);
            for (slot, key) in keys {
                if open.replace(slot.set) != Some(slot.set) {
                    writeln!(text, "\n[{}]", heading(slot.set))?;
                }
                match key {
                    Secret::Clear(key) => {
                        writeln!(text, "{} = \"{}\"", slot.name, Hex(key.expose()))
                    }
                    Secret::InHsm(label) => {
                        writeln!(text, "{} = {}", slot.name, quoted(&format!("{IN_HSM}{label}")))
                    }
                }?;
            }
        }
        Ok(())
    }
}

fn heading(KeySet { family, version, cipher }: KeySet) -> String {
    let version = match version {
        FIRST_VERSION => String::new(),
        KeyVersion(later) => format!(".v{later:02X}"),
    };
    format!("{}{version}{}", family.table(), if cipher == Cipher::Sm4 { ".sm4" } else { "" })
}
