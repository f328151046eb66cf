//! What a command gives back, and how it is printed.

use std::io::{self, Write};

use pboc_core::Explain;
use pboc_io::FileError;
use pboc_proto::issuer::IssuerError;
use serde::Serialize;
use serde_json::{Value, json};

use crate::context::lang;

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Exit {
    Done = 0,
    /// Or a check found a fault.
    Declined = 1,
    BadInput = 2,
    /// Of a link or of storage; or the outcome is not yet known.
    Fault = 3,
}

/// A command's result, for a person and for a program.
pub(crate) struct Report {
    /// `None` from a command that printed as it went.
    pub(crate) json: Option<Value>,
    pub(crate) text: String,
    pub(crate) exit: Exit,
    /// For standard error: why the exit status is not 0.
    pub(crate) problem: Option<String>,
}

impl Report {
    pub(crate) fn new(json: impl Serialize, text: impl Into<String>) -> Self {
        Self { json: Some(name_units(json!(json))), text: text.into(), ..Self::printed() }
    }

    /// For a command that has printed all that it has to.
    pub(crate) fn printed() -> Self {
        Self { json: None, text: String::new(), exit: Exit::Done, problem: None }
    }

    pub(crate) fn failing(mut self, Failure { exit, message, code }: Failure) -> Self {
        if let (Some(Value::Object(fields)), Some(code)) = (&mut self.json, code) {
            fields.insert("code".into(), code.into());
        }
        Self { exit, problem: Some(message), ..self }
    }
}

/// The library keeps uses in the fields of amounts, beside `"unit": "uses"`. Here such fields end
/// in `_uses`, so that a program never takes them for money.
fn name_units(json: Value) -> Value {
    match json {
        Value::Array(items) => items.into_iter().map(name_units).collect(),
        Value::Object(mut fields) => {
            let counts_uses = fields.shift_remove("unit").is_some_and(|unit| unit == "uses");
            let rename =
                |name: String| if counts_uses { name.replace("_fen", "_uses") } else { name };
            fields.into_iter().map(|(name, value)| (rename(name), name_units(value))).collect()
        }
        other => other,
    }
}

/// Why a command stopped, in the language of this run.
#[derive(Debug)]
pub(crate) struct Failure {
    pub(crate) exit: Exit,
    pub(crate) message: String,
    /// A decline's reason, for a program.
    code: Option<&'static str>,
}

impl Failure {
    pub(crate) fn new(exit: Exit, message: impl Into<String>) -> Self {
        Self { exit, message: message.into(), code: None }
    }

    pub(crate) fn of(exit: Exit, cause: &(impl Explain + ?Sized)) -> Self {
        Self::new(exit, cause.explain(lang()))
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(Exit::BadInput, message)
    }

    /// Puts the place, such as a file or a flag, before the cause.
    pub(crate) fn at(self, place: impl std::fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    /// Puts the remedy after the cause.
    pub(crate) fn advise(self, remedy: impl std::fmt::Display) -> Self {
        Self { message: format!("{}\n{remedy}", self.message), ..self }
    }
}

impl From<FileError> for Failure {
    fn from(error: FileError) -> Self {
        Self::of(if error.is_bad_input() { Exit::BadInput } else { Exit::Fault }, &error)
    }
}

impl From<pboc_core::LinkError> for Failure {
    fn from(error: pboc_core::LinkError) -> Self {
        Self::of(Exit::Fault, &error)
    }
}

impl From<pboc_terminal::Error> for Failure {
    fn from(error: pboc_terminal::Error) -> Self {
        match error {
            pboc_terminal::Error::Declined(decline) => decline.into(),
            pboc_terminal::Error::Fault(fault) => fault.into(),
        }
    }
}

impl From<pboc_terminal::Decline> for Failure {
    fn from(decline: pboc_terminal::Decline) -> Self {
        Self { code: Some(decline.code()), ..Self::of(Exit::Declined, &decline) }
    }
}

impl From<pboc_terminal::Fault> for Failure {
    fn from(fault: pboc_terminal::Fault) -> Self {
        Self::of(Exit::Fault, &fault)
    }
}

impl From<IssuerError> for Failure {
    fn from(error: IssuerError) -> Self {
        pboc_terminal::Error::from(error).into()
    }
}

/// Of standard input or output. A file's error names the file instead.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::new(Exit::Fault, error.to_string())
    }
}

/// Prints a line on standard output at once, for a command that prints as it goes.
pub(crate) fn print_line(line: impl std::fmt::Display) -> Result<()> {
    let mut out = io::stdout().lock();
    Ok(writeln!(out, "{line}").and_then(|()| out.flush())?)
}

/// Sends a server's log to standard error, as JSON lines.
pub(crate) fn start_log() {
    let log = tracing_subscriber::fmt().json().flatten_event(true).with_target(false);
    log.log_internal_errors(false).with_writer(std::io::stderr).try_init().ok();
}

/// Prints a line on standard error.
pub(crate) fn warn(message: impl std::fmt::Display) {
    // With standard error gone there is nowhere left to complain.
    let _ = writeln!(io::stderr(), "pboc: {message}");
}

/// Names the hidden sheets of a workbook, if it has any.
pub(crate) fn warn_of_hidden(sheets: &[String]) {
    if !sheets.is_empty() {
        let names = sheets.join(", ");
        warn(crate::context::tr!(
            "hidden sheets are skipped: {names}",
            "已跳过隐藏的工作表：{names}"
        ));
    }
}

pub(crate) fn print(result: Result<Report>, as_json: bool) -> Exit {
    let Report { json, text, exit, problem } =
        result.unwrap_or_else(|failure| Report::new(json!({}), "").failing(failure));
    let output = match json.filter(|_| as_json) {
        Some(mut json) => {
            if let (Some(fields), Some(problem)) = (json.as_object_mut(), &problem) {
                fields.insert("error".into(), problem.as_str().into());
            }
            format!("{json:#}")
        }
        None => text,
    };
    // The exit status tells what became of the money, so a closed pipe must not change it.
    if !output.is_empty() {
        let _ = print_line(output.trim_end());
    }
    problem.iter().for_each(warn);
    exit
}
