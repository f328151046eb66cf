//! `pboc decode`.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use pboc_core::text;
use pboc_crypto::{Cipher, Key};
use pboc_host::Keys;
use pboc_inspect::{Decoder, Entry, Keyring, LogReader, Pcap, Verdict};
use pboc_proto::Serial;
use pboc_proto::bank::CardNumber;
use pboc_proto::card_type::{CardType, CardTypes, DEFAULT_NAME};
use serde::Serialize;
use tempfile::SpooledTempFile;

use crate::args::secret;
use crate::context::{Context, lang, tr};
use crate::report::{Exit, Failure, Report, Result};

/// How much of a list that is printed last stays in memory.
const SPOOL: usize = 1 << 20;
const LARGEST_TYPE: usize = 64 << 10;

#[derive(Args)]
pub(crate) struct Decode {
    /// A log or a trace, in UTF-8, GBK or UTF-16 [default: standard input]
    file: Option<PathBuf>,
    #[command(flatten)]
    keys: KeyArgs,
    /// The card's serial number, if the log does not show it
    #[arg(long, value_name = "DIGITS", conflicts_with = "pan")]
    number: Option<String>,
    /// A bank card's number, if the log does not show it
    #[arg(long, value_name = "DIGITS")]
    pan: Option<String>,
    /// The sequence number that goes with --pan
    #[arg(long, value_name = "DIGITS", default_value = "01", value_parser = clap::value_parser!(u8).range(0..100))]
    psn: u8,
    /// Also write the APDUs to a new capture file, for Wireshark
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
}

#[derive(Args)]
pub(super) struct KeyArgs {
    /// A key file, with the master keys to check MACs, TACs and cryptograms under
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,
    /// A key as the card holds it; NAME is as in the key file, such as purse.tac
    #[arg(long, value_name = "[NAME=]HEX", env = "PBOC_KEY", hide_env_values = true)]
    key: Vec<String>,
    /// The card's type: its file, or its name in the home [default: the home's type that it matches]
    #[arg(long = "type", value_name = "FILE")]
    card_type: Option<PathBuf>,
}

impl KeyArgs {
    /// The type that was given, or else all of the home's.
    pub(super) fn card_types(&self, context: &Context) -> Result<CardTypes> {
        let Some(path) = &self.card_type else { return crate::card_types::stored(context) };
        let name = text::printable(&path.to_string_lossy());
        if path.exists() {
            let parsed = pboc_io::read_text(path, LARGEST_TYPE)?.parse::<CardType>();
            let card_type =
                parsed.map_err(|error| Failure::of(Exit::BadInput, &error).at(&name))?;
            return Ok(CardTypes::only(&name, &card_type));
        }
        if name == DEFAULT_NAME {
            return Ok(CardTypes::default());
        }
        match crate::card_types::stored(context)?.named(&name) {
            Some(named) => Ok(CardTypes::only(&name, &named.card_type)),
            None => Err(Failure::input(tr!(
                "{name} is neither a file nor one of the home's card types",
                "{name} 既不是文件，也不是本系统的卡类型"
            ))
            .at("--type")),
        }
    }

    pub(super) fn keyring(&self) -> Result<Option<Keyring>> {
        let mut keyring = Keyring::default();
        if let Some(path) = &self.keys {
            let keys = Keys::read(path)?;
            keyring = keyring.with_masters(move |master, cipher| {
                keys.masters(master, cipher).unwrap_or_default()
            });
        }
        for typed in &self.key {
            let (name, digits) = typed
                .split_once('=')
                .map_or((None, &**typed), |(name, digits)| (Some(name), digits));
            let name = name.map(|name| secret("--key", name.parse())).transpose()?;
            keyring = keyring
                .with_card_key(name, secret("--key", Key::from_hex(Cipher::TripleDes, digits))?);
        }
        Ok((self.keys.is_some() || !self.key.is_empty()).then_some(keyring))
    }
}

impl Decode {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let decoder = match self.keyring(context)? {
            Some(keys) => Decoder::new(lang()).with_keys(keys),
            None => Decoder::new(lang()),
        };
        let path = self.file.as_deref().filter(|path| *path != Path::new("-"));
        let input: Box<dyn Read> = match path {
            Some(path) => Box::new(File::open(path).map_err(|error| bad_file(path, error))?),
            None => Box::new(io::stdin().lock()),
        };
        let create = |path| {
            File::create_new(path)
                .and_then(|file| Pcap::new(BufWriter::new(file)))
                .map_err(|error| bad_file(path, error))
        };
        let mut pcap = self.pcap.as_deref().map(create).transpose()?;
        let (mut printer, mut failure) = (Printer::new(context.json), None);
        for entry in LogReader::new(input, decoder) {
            let Ok(entry) =
                entry.map_err(|error| failure = Some(Failure::of(Exit::BadInput, &error)))
            else {
                break;
            };
            if let (Entry::Exchange(exchange), Some(pcap)) = (&entry, &mut pcap) {
                pcap.write(exchange)?;
            }
            match printer.print(&entry) {
                // Whoever reads, such as `head`, has seen enough.
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                    return Ok(Report::printed());
                }
                printed => printed?,
            }
        }
        pcap.map(Pcap::finish).transpose()?;
        let failure = failure.or_else(|| printer.failure());
        let failure = failure.map(|failure| {
            path.into_iter().fold(failure, |failure, path| failure.at(path.display()))
        });
        printer.finish(failure.as_ref())?;
        Ok(failure.into_iter().fold(Report::printed(), Report::failing))
    }

    fn keyring(&self, context: &Context) -> Result<Option<Keyring>> {
        let Some(keyring) = self.keys.keyring()? else {
            // A type changes only the checks, which need keys.
            return match self.keys.card_type {
                Some(_) => Err(Failure::input(tr!(
                    "--type needs --keys or --key",
                    "--type 需要同时给出 --keys 或 --key"
                ))),
                None => Ok(None),
            };
        };
        let mut keyring = keyring.with_card_types(self.keys.card_types(context)?);
        if let Some(digits) = &self.number {
            let wrong = || {
                Failure::input(tr!(
                    "a serial number is 1 to 20 digits",
                    "序列号应为 1 至 20 位数字"
                ))
                .at("--number")
            };
            keyring = keyring.with_serial(
                Serial::from_digits(digits).or_else(|| digits.parse().ok()).ok_or_else(wrong)?,
            );
        }
        if let Some(pan) = &self.pan {
            keyring = keyring.with_serial(
                CardNumber { pan: secret("--pan", pan.parse())?, psn: self.psn }.serial(),
            );
        }
        Ok(Some(keyring))
    }
}

fn bad_file(path: &Path, error: io::Error) -> Failure {
    let cause = match error.kind() {
        io::ErrorKind::NotFound => tr!("no such file or folder", "文件或目录不存在"),
        io::ErrorKind::AlreadyExists => tr!("the file already exists", "文件已存在"),
        _ => error.to_string(),
    };
    Failure::input(cause).at(text::printable(&path.to_string_lossy()))
}

/// One of the output's lists: lines of text, or the items of a JSON array.
struct List<W: Write> {
    out: BufWriter<W>,
    count: usize,
}

impl<W: Write> List<W> {
    fn new(out: W) -> Self {
        Self { out: BufWriter::with_capacity(64 << 10, out), count: 0 }
    }

    fn add(
        &mut self,
        as_json: bool,
        item: &impl Serialize,
        text: impl std::fmt::Display,
    ) -> io::Result<()> {
        self.count += 1;
        if !as_json {
            return writeln!(self.out, "{text}");
        }
        self.out.write_all(if self.count == 1 { b"\n" } else { b",\n" })?;
        Ok(serde_json::to_writer(&mut self.out, item)?)
    }
}

impl List<SpooledTempFile> {
    fn copy_to(self, out: &mut impl Write) -> io::Result<()> {
        let mut spool = self.out.into_inner()?;
        spool.rewind()?;
        io::copy(&mut spool, out).map(drop)
    }
}

/// Prints exchanges as they come, and keeps the rest for the end.
struct Printer {
    as_json: bool,
    exchanges: List<io::StdoutLock<'static>>,
    transactions: List<SpooledTempFile>,
    unread: List<SpooledTempFile>,
    checks: Checks,
}

#[derive(Default, Serialize)]
struct Checks {
    right: usize,
    wrong: usize,
    unchecked: usize,
}

impl Printer {
    fn new(as_json: bool) -> Self {
        let mut exchanges = List::new(io::stdout().lock());
        // This only fills the buffer.
        let _ = exchanges.out.write_all(if as_json { b"{\"exchanges\": [" } else { b"" });
        let [transactions, unread] = [(); 2].map(|()| List::new(SpooledTempFile::new(SPOOL)));
        Self { as_json, exchanges, transactions, unread, checks: Checks::default() }
    }

    fn print(&mut self, entry: &Entry) -> io::Result<()> {
        let at = |line: usize, text: &str| tr!("  line {line}: {text}", "  第 {line} 行：{text}");
        match entry {
            Entry::Exchange(exchange) => {
                for check in &exchange.checks {
                    *match check.verdict {
                        Verdict::Right => &mut self.checks.right,
                        Verdict::Wrong => &mut self.checks.wrong,
                        Verdict::Unchecked => &mut self.checks.unchecked,
                    } += 1;
                }
                self.exchanges.add(self.as_json, exchange, format_args!("{exchange}\n"))
            }
            Entry::Transaction(one) => {
                self.transactions.add(self.as_json, one, at(one.line.unwrap_or(0), &one.text))
            }
            Entry::Unread(unread) => {
                self.unread.add(self.as_json, unread, at(unread.line, &unread.reason))
            }
            _ => Ok(()),
        }
    }

    fn failure(&self) -> Option<Failure> {
        match (self.exchanges.count, self.checks.wrong) {
            (0, _) => Some(Failure::input(tr!(
                "no APDU, frame, message or TLV was found",
                "未找到 APDU、数据包、报文或 TLV"
            ))),
            (_, 0) => None,
            (_, wrong) => Some(Failure::new(
                Exit::Declined,
                tr!(
                    "wrong MACs, TACs or cryptograms: {wrong}",
                    "有 {wrong} 个 MAC、TAC 或密文错误"
                ),
            )),
        }
    }

    fn finish(self, failure: Option<&Failure>) -> io::Result<()> {
        let (mut out, Checks { right, wrong, unchecked }) = (self.exchanges.out, self.checks);
        let titles = [tr!("Lines not read:", "未能读取的行："), tr!("Transactions:", "交易：")];
        if !self.as_json && right + wrong + unchecked > 0 {
            let counts = tr!(
                "Checks: {right} right, {wrong} wrong, {unchecked} not checked",
                "校验：{right} 个正确，{wrong} 个错误，{unchecked} 个未校验"
            );
            writeln!(out, "{counts}")?;
        }
        for ((key, list), title) in
            [("unread", self.unread), ("transactions", self.transactions)].into_iter().zip(titles)
        {
            match self.as_json {
                true => write!(out, "],\n\"{key}\": [")?,
                false if list.count > 0 => writeln!(out, "{title}")?,
                false => {}
            }
            list.copy_to(&mut out)?;
        }
        if self.as_json {
            write!(
                out,
                "],\n\"checks\": {}",
                serde_json::json!(Checks { right, wrong, unchecked })
            )?;
            failure
                .map(|failure| write!(out, ",\n\"error\": {}", serde_json::json!(failure.message)))
                .transpose()?;
            writeln!(out, "}}")?;
        }
        out.flush()
    }
}
