//! What the page can ask for.

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pboc_inspect::{Decoder, Entry, LogReader, decode_log};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::counter::{self, Sale};
use super::issuer::Probe;
use super::iterm::{self, Errand};
use super::wire::Wire;
use super::{cards, cards::NewCard};
use crate::commands::run_words;
use crate::context::{Context, lang, tr};
use crate::report::{Exit, Failure, Report};

/// The most that a pasted log may decode to, as JSON.
const LONGEST_DECODED: usize = 4 << 20;

#[derive(Deserialize)]
#[serde(tag = "action", rename_all = "snake_case")]
pub(super) enum Action {
    /// All that may change by itself: the rows after this one, and the internet terminal.
    Watch {
        after: u64,
    },
    Row {
        id: u64,
    },
    ClearWire,
    Cards,
    Files {
        card: String,
    },
    Issue(NewCard),
    Counter(Sale),
    Errand(Errand),
    Press {
        key: pboc_iterm::Key,
        card: Option<String>,
    },
    Books,
    Clear,
    Decode {
        log: String,
    },
}

/// Why an action did not run, and the field of the form that is to blame.
#[derive(Serialize)]
pub(super) struct Problem {
    field: Option<&'static str>,
    message: String,
}

pub(super) type Answer<T = Value> = Result<T, Problem>;

impl Problem {
    pub(super) fn in_field(field: &'static str) -> impl Fn(String) -> Self {
        move |message| Self { field: Some(field), message }
    }
}

impl<E: Into<Failure>> From<E> for Problem {
    fn from(error: E) -> Self {
        Self { field: None, message: error.into().message }
    }
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One home, and what the page shows of it.
pub(super) struct Bench {
    pub(super) home: PathBuf,
    pub(super) wire: Wire,
    pub(super) iterm: Arc<iterm::Shared>,
    /// The counter's last result. Whoever holds it has the cards and the journal.
    counter: Mutex<Value>,
}

impl Bench {
    pub(super) fn new(home: PathBuf) -> Self {
        Self {
            home,
            wire: Wire::default(),
            iterm: Arc::default(),
            counter: Mutex::new(Value::Null),
        }
    }

    pub(super) fn act(&self, action: Action) -> Answer {
        match action {
            Action::Watch { after } => {
                Ok(json!({ "iterm": self.iterm.view(), "wire": self.wire.after(after) }))
            }
            Action::Row { id } => Ok(self.wire.detail(id)),
            Action::ClearWire => Ok(json!(self.wire.clear())),
            Action::Decode { log } => decode(&log).map_err(Problem::in_field("log")),
            Action::Press { key, card } if self.iterm.is_busy() || card.is_none() => {
                Ok(json!(self.iterm.press(key)))
            }
            action => self.act_on_files(action, &mut lock(&self.counter)),
        }
    }

    fn act_on_files(&self, action: Action, last: &mut Value) -> Answer {
        if self.iterm.is_busy() && !matches!(action, Action::Books) {
            return Err(Failure::input(tr!(
                "Finish or cancel at the internet terminal first.",
                "请先在互联网终端上完成或取消交易。"
            ))
            .into());
        }
        match action {
            Action::Cards => Ok(
                json!({ "cards": cards::list(self), "counter": last, "reader": counter::at_rest() }),
            ),
            Action::Files { card } => cards::files(self, &card),
            Action::Issue(new) => cards::issue(self, new),
            Action::Counter(sale) => {
                counter::serve(self, &sale).inspect(|answer| *last = answer["result"].clone())
            }
            Action::Errand(errand) => iterm::start(self, errand),
            Action::Press { key, card } => {
                iterm::press_at_rest(self, key, &card.unwrap_or_default())
            }
            Action::Clear => {
                self.wire.heading("pboc clear");
                Ok(outcome(run_words(&self.probed(false), ["clear"])))
            }
            _ => self.books(),
        }
    }

    pub(super) fn context(&self) -> Context {
        Context::at(self.home.clone())
    }

    /// A context whose PSAM and issuer are watched.
    pub(super) fn probed(&self, loses_answer: bool) -> Context {
        Context {
            probe: Some(Rc::new(Probe::new(self.wire.clone(), loses_answer))),
            ..self.context()
        }
    }

    fn books(&self) -> Answer {
        let (context, today) = (self.context(), crate::clock::now().date().to_string());
        let (audit, journal) = (run_words(&context, ["audit"])?, run_words(&context, ["journal"])?);
        let host = crate::issuer::open_host(&context)?;
        let open = host.audit()?.exceptions;
        let open = open.iter().map(|item| json!({ "id": item.id, "amount_fen": item.amount, "cause": pboc_core::Explain::explain(&item.cause, lang()) }));
        Ok(json!({
            "audit": audit.json,
            "open": open.collect::<Vec<_>>(),
            "journal": journal.text.lines().collect::<Vec<_>>(),
            "takings": run_words(&context, ["settlement", "--day", &today])?.json,
        }))
    }
}

/// What a command printed, and its exit status.
pub(super) fn outcome(result: Result<Report, Failure>) -> Value {
    let Report { text, exit, problem, .. } =
        result.unwrap_or_else(|failure| Report::printed().failing(failure));
    let lines = [Some(text), problem].into_iter().flatten().filter(|text| !text.is_empty());
    json!({ "exit": exit as u8, "text": lines.collect::<Vec<_>>().join("\n") })
}

/// A log decodes to many times its size, so it is measured first, an entry at a time.
fn decode(log: &str) -> Result<Value, String> {
    let mut length = 0;
    for entry in LogReader::new(log.as_bytes(), Decoder::new(lang())).flatten() {
        let json = match entry {
            Entry::Exchange(exchange) => serde_json::to_vec(&exchange),
            Entry::Transaction(transaction) => serde_json::to_vec(&transaction),
            Entry::Unread(unread) => serde_json::to_vec(&unread),
            _ => continue,
        };
        length += json.map_or(0, |json| json.len());
        if length > LONGEST_DECODED {
            return Err(tr!(
                "This log is too long for the page: use pboc decode.",
                "日志过长，页面无法显示：请使用 pboc decode。"
            ));
        }
    }
    let decoded = decode_log(log, Decoder::new(lang()));
    Ok(json!(decoded.map_err(|why| Failure::of(Exit::BadInput, &why).message)?))
}
